"""HTML: a result's report, its display in a notebook, and an index of reports."""

import platform
from collections.abc import Mapping

from zoo.common.files import replacing
from zoo.common.types import FilePath
from zoo.common.version import __version__
from zoo.report.outline import Facts, Outline, Sections

MOST_ROWS, MOST_ROWS_IN_NOTEBOOK = 200, 12
LIBRARIES = ["pymc", "nutpie", "arviz", "numpy", "scipy", "numba"]


def write_report(outline: Outline, sections: Sections, path: FilePath) -> None:
    """Write one self-contained page: the outline's answer and verdict, then the sections."""
    from zoo.report.figures import image
    from zoo.report.templating import fill

    page = fill("page.html", outline=outline, sections=sections, image=image, most_rows=MOST_ROWS)
    _write(page, path)


def write_index(title: str, reports: Mapping[str, tuple[str, Outline]], path: FilePath) -> None:
    """Write a page of links. `reports` holds a question and its outline for each file's name."""
    from zoo.report.templating import fill

    _write(fill("index.html", title=title, reports=reports), path)


def for_notebook(outline: Outline) -> str:
    """Render the outline without figures, styled so as to leave the rest of a notebook alone."""
    from zoo.report.templating import fill

    return fill("notebook.html", outline=outline, most_rows=MOST_ROWS_IN_NOTEBOOK)


def versions() -> Facts:
    """List the versions of zoo, Python and the libraries that decide a result."""
    from importlib.metadata import version

    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return Facts(
        "Versions that made this page",
        {"zoo": __version__, "Python": platform.python_version(), "Libraries": libraries},
    )


def _write(page: str, path: FilePath) -> None:
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
