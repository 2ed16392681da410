"""From a table as its program wrote it, to checked genes."""
