"""The sections of a report, and the page that holds them."""

import platform
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from zoo.core.outline import Chart, Listing, Reportable
from zoo.core.posterior import Posterior
from zoo.core.results import Result
from zoo.core.version import __version__
from zoo.report.figures import image
from zoo.report.templating import fill

MOST_ROWS = 200
LIBRARIES = ["pymc", "nutpie", "arviz", "numpy", "scipy", "numba"]


@dataclass(frozen=True)
class Facts:
    """Terms, each with a line of text."""

    title: str
    entries: dict[str, str]


type Sections = dict[str, list[Listing | Chart | Facts]]


def render(subject: Reportable) -> str:
    outline = subject._outline()
    sections: Sections = {
        "Results": [*outline.listings[:1], *subject._charts(), *outline.listings[1:]]
    }
    if isinstance(subject, Result):
        sections |= _of_result(subject)
    else:
        sections["How this was made"] = [Facts("Settings", subject._facts()), _versions()]
    return fill("page.html", outline=outline, sections=sections, image=image, most_rows=MOST_ROWS)


def _of_result(result: Result) -> Sections:
    fit = result._point
    sections: Sections = {}
    made: list[Any] = [_provenance(result), _versions()]
    if isinstance(result, Posterior):
        from zoo.report.sampler import Headline

        headline = Headline(result)
        sections["The fast estimate beside the posterior"] = [*headline.beside_fast()]
        sections["Diagnostics"] = [*headline.diagnostics()]
        sections["Sensitivity to the priors"] = [headline.sensitivity()]
        priors = fit.model._priors(fit.data)
        made.insert(1, Facts("Priors", {name: str(prior) for name, prior in priors.items()}))
    check = "Posterior predictive check" if isinstance(result, Posterior) else "Predictive check"
    return {
        **sections,
        check: [result._plots().predictive_check(result)],
        "How this was made": made,
    }


def _provenance(result: Result) -> Facts:
    fit = result._point
    dropped = "; ".join(f"{n:,} {reason}" for reason, n in fit.data.dropped.items())
    return Facts(
        "Model and data",
        {
            "Model": repr(fit.model),
            "Source": fit.model.reference,
            "Method": result._method(),
            "Data": fit.data.source,
            "Rows used": f"{result.n_used:,}",
            "Rows dropped": dropped or "none",
            "Seed": str(fit.seed),
        },
    )


def _versions() -> Facts:
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return Facts(
        "Versions that made this page",
        {"zoo": __version__, "Python": platform.python_version(), "Libraries": libraries},
    )
