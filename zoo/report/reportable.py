"""The base of everything that has a summary, a report and a display in notebooks."""

from functools import cached_property

from zoo.common.types import FilePath
from zoo.diagnostics.assessment import Assessment, Check
from zoo.report.outline import Chart, Facts, Outline, Sections
from zoo.report.page import for_notebook, versions, write_report


class Reportable:
    """Anything with an outline, and hence a summary, a report and a display in notebooks."""

    @cached_property
    def assessment(self) -> Assessment:
        """How far the answer can be trusted, computed on first use.

        Its `status` is "pass", "caution" or "fail": the worst of its `checks`, each of which has a
        `name`, a `status` and a `message`.
        """
        return Assessment(self.assess())

    def assess(self) -> list[Check]:
        """Run the checks of `assessment`.

        Returns
        -------
        list of Check
            Those that pass too.
        """
        raise NotImplementedError

    def outline(self) -> Outline:
        """Describe the result, for a summary or a page.

        Returns
        -------
        Outline
            The answer, whether it can be trusted, and the tables behind it.
        """
        raise NotImplementedError

    def charts(self) -> list[Chart]:
        """Choose the figures of the report.

        Returns
        -------
        list of Chart
            They are drawn only when the page is written.
        """
        raise NotImplementedError

    def facts(self) -> dict[str, str]:
        """Say how the result was made, for the foot of its report.

        Returns
        -------
        dict of str to str
            A line of text for each term.
        """
        return {}

    def sections(self) -> Sections:
        """Assemble the body of the report.

        Returns
        -------
        dict of str to list
            The listings, charts and facts under each heading.
        """
        first, rest = (listings := self.outline().listings)[:1], listings[1:]
        checks = Facts("Every check", {})
        for check in self.assessment.checks:
            said = checks.entries.get(term := f"{check.name}: {check.status}", "")
            checks.entries[term] = f"{said} {check.message}".strip()
        results: Sections = {"Results": [*first, *self.charts(), *rest], "Assessment": [checks]}
        return results | self.appendices()

    def appendices(self) -> Sections:
        """Assemble the sections that follow the results.

        Returns
        -------
        dict of str to list
            As `sections`.
        """
        return {"How this was made": [Facts("Settings", self.facts()), versions()]}

    def summary(self) -> str:
        """Summarise the result in words and tables.

        Returns
        -------
        str
            The assessment, the answer, the verdict, the main tables and the warnings.
        """
        return self.outline().text()

    def report(self, path: FilePath) -> None:
        """Write a report: one HTML file that needs no network.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        write_report(self.outline(), self.sections(), path)

    def _repr_html_(self) -> str:
        return for_notebook(self.outline())
