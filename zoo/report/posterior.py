"""The parts of a report that are about a posterior: its summary and its diagnostics."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.stats import rankdata

from zoo.common.chunks import thin_indices
from zoo.common.types import Array
from zoo.diagnostics.convergence import Diagnostics, Influence, element_names, pointwise_note
from zoo.diagnostics.sensitivity import NOTICEABLE
from zoo.report.outline import Chart, Listing
from zoo.report.plotting import ACCENT, INK, MUTED, WARM, colour, literal, name_rows
from zoo.tables.table import Table, labelled

MOST_SUMMARISED, MOST_PLOTTED, MOST_TRACED, MOST_SENSITIVE = 60, 24, 5, 10


class PosteriorPages:
    """A report's sections on the draws of the variables in `estimates`."""

    def __init__(
        self,
        idata: xr.DataTree,
        estimates: Mapping[str, Any],
        found: Diagnostics,
        influence: Influence,
    ) -> None:
        self.idata, self.found, self.influence = idata, found, influence
        # Shuffled draws always seem to mix, however few of them differ.
        self.from_chains = idata["sample_stats"].attrs["sampler"] in ("NUTS", "Gibbs")
        variables = [idata["posterior"][name] for name in estimates]
        names = np.array([name for variable in variables for name in element_names(variable)])
        draws = np.concatenate([np.reshape(v.data, (*v.shape[:2], -1)) for v in variables], axis=-1)
        fast = np.concatenate([np.ravel(estimates[str(v.name)]) for v in variables])
        varying = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0)
        kept = (varying if len(varying) else np.arange(len(names)))[:MOST_SUMMARISED]
        self.left_out = len(varying) - len(kept)
        self.names, self.draws, self.fast = names[kept], draws[..., kept], fast[kept]
        dataset = xr.Dataset({"x": (("chain", "draw", "element"), self.draws)})
        with warnings.catch_warnings(action="ignore"):
            summary = az.summary(dataset, ci_prob=0.95, ci_kind="eti", round_to="none")
        self.summary = {name: column.to_numpy(float) for name, column in summary.items()}

    def beside_fast(self) -> list[Listing | Chart]:
        """Set the posterior's summary beside the fast estimates."""
        found = self.summary
        columns = {"fast estimate": self.fast, "mean": found["mean"], "sd": found["sd"]}
        columns |= {"2.5%": found["eti95_lb"], "97.5%": found["eti95_ub"]}
        caption = "By ArviZ."
        if self.from_chains:
            mixing = {"bulk ESS": "ess_bulk", "tail ESS": "ess_tail", "R-hat": "r_hat"}
            columns |= {heading: found[key] for heading, key in mixing.items()}
            caption += " ESS is the effective number of draws."
        formats = {
            "bulk ESS": "{:,.0f}".format,
            "tail ESS": "{:,.0f}".format,
            "R-hat": "{:.3f}".format,
        }
        more = f" {self.left_out:,} more are in the saved result." if self.left_out > 0 else ""
        return [
            Chart(
                "How far apart they are",
                "Each bar is the posterior's central 95%, about its mean. Where the fast estimate "
                "(orange) is near the middle, sampling changed little.",
                [self._forest],
            ),
            Listing(
                "Summary",
                labelled("parameter", self.names, columns),
                caption + more,
                formats,
            ),
        ]

    def diagnostics(self) -> list[Listing | Chart]:
        """Show the sampler's checks, with traces, ranks, energy and Pareto k."""
        found = self.found
        checks = [*found.sampling, found.influence]
        columns = {key: [getattr(c, key) for c in checks] for key in ("found", "wanted", "passed")}
        judged = Listing(
            "Checks of the sampler",
            labelled("check", [check.name for check in checks], columns),
            f"The worst over all parameters. {pointwise_note(self.idata)}",
        )
        influence = (
            f"A point above the Pareto k line marks {self.influence.unit}s that sway the posterior."
        )
        if not self.from_chains:
            return [judged, Chart("Influence", influence, [self._pareto])]
        worst = np.argsort(-self.summary["r_hat"])[:MOST_TRACED]
        return [
            judged,
            Chart(
                "Traces and ranks",
                "The parameters above with the highest R-hat, a colour for each chain. Traces "
                "should overlap like noise, and each chain's ranks should be flat.",
                [
                    partial(draw, element)
                    for element in worst
                    for draw in (self._trace, self._ranks)
                ],
            ),
            Chart(
                "Energy and influence",
                f"The two energy distributions should be alike, with BFMI above 0.3. {influence}",
                [self._energy] * ("energy" in self.idata["sample_stats"]) + [self._pareto],
            ),
        ]

    def sensitivity(self, table: Table) -> Listing:
        """List the parameters that respond most to the prior."""
        moved = int((table.columns["prior"] >= NOTICEABLE).sum())
        return Listing(
            "Power scaling",
            table.take(np.argsort(-table.columns["prior"], kind="stable")[:MOST_SENSITIVE]),
            f"The prior has a noticeable effect (above {NOTICEABLE}) on {moved or 'none'} of these "
            f"{len(table)} parameters; the most sensitive are shown. The figures are how far the "
            "posterior moves when the prior, or the likelihood, is made a little stronger "
            "(Kallioinen et al. 2024). Where the prior matters, try others.",
            dict.fromkeys(["prior", "likelihood"], "{:.3f}".format),
        )

    def _forest(self, ax: Axes) -> None:
        found = {key: values[:MOST_PLOTTED] for key, values in self.summary.items()}
        lower, upper, fast = (
            (values - found["mean"]) / np.maximum(found["sd"], 1e-300)
            for values in (found["eti95_lb"], found["eti95_ub"], self.fast[:MOST_PLOTTED])
        )
        ax.axvline(0, color=MUTED, linewidth=1)
        ax.hlines(range(len(fast)), lower, upper, color=ACCENT, linewidth=2)
        ax.plot(fast, range(len(fast)), "D", color=WARM, markersize=4)
        name_rows(ax, self.names[:MOST_PLOTTED])
        ax.set_xlabel("posterior standard deviations from the posterior mean")

    def _trace(self, element: int, ax: Axes) -> None:
        shown = thin_indices(self.draws.shape[1], 1000)
        for chain, draws in enumerate(self.draws[:, shown, element]):
            ax.plot(shown, draws, color=colour(chain), linewidth=0.4, alpha=0.8)
        ax.set_title(literal(self.names[element]), fontsize=10)
        ax.set_xlabel("draw")

    def _ranks(self, element: int, ax: Axes) -> None:
        draws = self.draws[..., element]
        ranks = rankdata(draws).reshape(draws.shape) / draws.size
        for chain, own in enumerate(ranks):
            heights, edges = np.histogram(own, bins=20, range=(0, 1), density=True)
            ax.stairs(chain + heights / 2, edges, baseline=chain, fill=True, color=colour(chain))
            ax.axhline(chain + 0.5, color=INK, linewidth=0.6, linestyle="--")
        ax.set_title(literal(self.names[element]), fontsize=10)
        ax.set(xlabel="rank among all draws", ylabel="chain", yticks=range(len(ranks)))

    def _energy(self, ax: Axes) -> None:
        energy: Array = self.idata["sample_stats"]["energy"].to_numpy()
        bfmi = np.asarray(az.bfmi(xr.DataArray(energy, dims=("chain", "draw"))))
        curves = [
            ("marginal", energy - energy.mean(), ACCENT),
            ("transition", np.diff(energy), WARM),
        ]
        for name, values, shade in curves:
            ax.hist(values.ravel(), bins=40, density=True, color=shade, alpha=0.5, label=name)
        ax.set(xlabel=f"energy (lowest BFMI {bfmi.min():.2f})", yticks=[])
        ax.legend(frameon=False, fontsize=9)

    def _pareto(self, ax: Axes) -> None:
        loo = self.influence
        k = loo.pareto_k.clip(max=2)
        shades, size = np.where(k > loo.good_k, WARM, ACCENT), np.clip(2000 / len(k), 2, 24)
        ax.scatter(np.arange(1, len(k) + 1), k, c=shades, s=size, linewidths=0)
        ax.axhline(loo.good_k, color=WARM, linestyle="--", linewidth=1)
        ax.xaxis.get_major_locator().set_params(integer=True, nbins=5)  # type: ignore[call-arg]
        ax.set(xlabel=self.influence.unit, ylabel="Pareto k")
