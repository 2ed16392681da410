"""The base of everything that has a summary, a report and a display in notebooks."""

from zoo.common.types import FilePath
from zoo.report.outline import Chart, Facts, Outline, Sections
from zoo.report.page import for_notebook, versions, write_report


class Reportable:
    """Anything with an outline, and hence a summary, a report and a display in notebooks."""

    def outline(self) -> Outline:
        raise NotImplementedError

    def charts(self) -> list[Chart]:
        raise NotImplementedError

    def facts(self) -> dict[str, str]:
        """How it was made, for the foot of its report."""
        return {}

    def sections(self) -> Sections:
        """Return the body of the report, by heading."""
        first, rest = (listings := self.outline().listings)[:1], listings[1:]
        return {"Results": [*first, *self.charts(), *rest], **self.appendices()}

    def appendices(self) -> Sections:
        """Return the sections of the report that follow the results."""
        return {"How this was made": [Facts("Settings", self.facts()), versions()]}

    def summary(self) -> str:
        """The answer, the verdict, the main tables and the warnings, as text."""
        return self.outline().text()

    def report(self, path: FilePath) -> None:
        """Write one self-contained HTML file."""
        write_report(self.outline(), self.sections(), path)

    def _repr_html_(self) -> str:
        return for_notebook(self.outline())
