"""Filling the templates. Every value is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from zoo.report.paper import LONGEST_CELL, blocks

_TEMPLATES = Environment(
    loader=PackageLoader("zoo.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(blocks=blocks, longest_cell=LONGEST_CELL)


def fill(template: str, **values: Any) -> str:
    """Render one of the templates."""
    return _TEMPLATES.get_template(template).render(**values)
