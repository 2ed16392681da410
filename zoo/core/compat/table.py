"""`zoo.core.table`, as released. New code imports from `zoo.extend`."""

from zoo.tables.table import TEXT, Table, as_table, is_identifier, labelled, require_distinct

__all__ = ["TEXT", "Table", "as_table", "is_identifier", "labelled", "require_distinct"]
