"""The HTML report."""

from typing import Any

from zoo.core.files import replacing
from zoo.core.types import FilePath


def write_report(subject: Any, path: FilePath) -> None:
    """Write the report of a fit, a posterior or a comparison."""
    from zoo.report.page import render

    with replacing(path) as partial:
        partial.write_text(render(subject), encoding="utf-8")
