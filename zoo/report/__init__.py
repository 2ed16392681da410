"""HTML: a result's report, its display in a notebook, and an index of reports."""

from collections.abc import Mapping
from typing import Any

from zoo.core.files import replacing
from zoo.core.outline import Outline
from zoo.core.types import FilePath


def write_report(subject: Any, path: FilePath) -> None:
    """Write the report of anything that has an outline."""
    from zoo.report.page import render

    _write(render(subject), path)


def write_index(title: str, reports: Mapping[str, tuple[str, Outline]], path: FilePath) -> None:
    """Write a page of links. `reports` holds a question and its outline for each file's name."""
    from zoo.report.templating import fill

    _write(fill("index.html", title=title, reports=reports), path)


def for_notebook(outline: Outline) -> str:
    """The outline without figures, styled so as to leave the rest of a notebook alone."""
    from zoo.report.templating import fill

    return fill("notebook.html", outline=outline, most_rows=12)


def _write(page: str, path: FilePath) -> None:
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
