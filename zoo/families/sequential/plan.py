"""A plan: what it costs, and how it takes a case from one measurement to the next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from zoo.common.errors import DataError, choose
from zoo.common.types import Array
from zoo.common.words import listing, number, percent
from zoo.core.posterior import Posterior
from zoo.core.results import to_json_value
from zoo.families.sequential.characteristics import drawn_fates
from zoo.families.sequential.data import read_features
from zoo.families.sequential.problem import Problem, Schedule
from zoo.report.outline import Chart, Listing, Outline, standing
from zoo.report.reportable import Reportable
from zoo.tables.table import TEXT, Table, as_table, labelled

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from zoo.families.discriminant.results import DiscriminantResult
    from zoo.families.sequential.model import Sequential

CRITERIA = {"extra-error": "the extra-error criterion", "fu": "Fu's criterion"}
FEWEST_ERRORS = 5  # that the allowance should come to, among a class's held-out cases


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Reportable):
    """An order of measurement, and thresholds on the log odds at which to stop."""

    model: Sequential
    _problem: Problem
    _schedule: Schedule
    _source: DiscriminantResult | None = None

    @property
    def order(self) -> list[str]:
        """The features, first to last."""
        return [self._problem.features[j] for j in self._schedule.order]

    @property
    def cost(self) -> float:
        """What the criterion minimises: a case's mean cost, which for Fu's includes errors."""
        return float(self._figures["total cost" if self._fu else "measurement cost"])

    def stages(self) -> pd.DataFrame:
        """What each stage measures, its `lower` and `upper` thresholds, and who stops there."""
        return self._stages.to_pandas()

    def performance(self) -> pd.DataFrame:
        """Costs and error rates, beside those of measuring everything at once.

        From a posterior, it adds the `mean`, `sd`, `lower` and `upper` of their true values.
        """
        return self._performance.to_pandas()

    def predict(self, data: Any) -> pd.DataFrame:
        """Each case's class, or else what to `measure_next`. An empty value is unmeasured."""
        return self.predict_table(as_table(data)).to_pandas()

    def plot(self, kind: str = "thresholds", *, ax: Axes | None = None) -> Axes:
        """Draw the "thresholds", the "stopping" or a posterior's "cost", and return the axes."""
        from zoo.families.sequential.plots import OF_A_PLAN
        from zoo.report.plotting import axes_or_new

        choose("plot", kind, OF_A_PLAN)(self, ax := axes_or_new(ax))
        return ax

    def to_dict(self) -> dict[str, Any]:
        """The plan as JSON values. A threshold that cannot be reached is null."""
        figures = self._performance
        return {
            "order": self.order,
            "cost": self.cost,
            "stages": {
                name: to_json_value(values) for name, values in self._stages.columns.items()
            },
            "performance": {
                row: {name: to_json_value(values[i]) for name, values in figures.columns.items()}
                for i, row in enumerate(figures.index.tolist())
            },
        }

    def __repr__(self) -> str:
        return f"<Plan to measure {listing(self.order)}, at a mean cost of {number(self.cost)}>"

    @property
    def _fu(self) -> bool:
        return self.model.criterion == "fu"

    @cached_property
    def _weights(self) -> Array:
        """(p, stages)."""
        return np.column_stack([self._problem.normals.weights(s) for s in self._schedule.path])

    @cached_property
    def _spent(self) -> Array:
        """(stages,): the cost of a case that stops at each."""
        return self._problem.prices(self._schedule.path).cumsum()

    @cached_property
    def _blocks(self) -> list[list[str]]:
        ends = self._schedule.measured.tolist()
        return [self.order[a:b] for a, b in zip([0, *ends], ends, strict=False)]

    def _measures(self, allocated: Array, at_once: Array, spent: Array) -> dict[str, Array]:
        """From shares (..., stage, class, allocated), and those of using every feature at once."""
        problem, wrong = self._problem, (..., [0, 1], [1, 0])
        errors = allocated.sum(axis=-3)[wrong]
        found = {"measurement cost": allocated.sum(axis=-1) @ problem.priors @ spent}
        if self._fu:
            risk = errors @ (problem.priors * problem.losses)
            found["total cost"] = found["measurement cost"] + risk
        for what, rates in [("error", errors), ("extra error", errors - at_once[wrong])]:
            found[what] = rates @ problem.priors
            found |= {f"{what} in {name}": rates[..., c] for c, name in enumerate(problem.classes)}
        return found

    @cached_property
    def _figures(self) -> dict[str, Array]:
        return self._measures(self._schedule.allocated, self._schedule.at_once, self._spent)

    @cached_property
    def _drawn(self) -> dict[str, Array]:
        source = self._source
        if source is None or not isinstance(source, Posterior):
            raise DataError("This plan has no posterior. Use `sample`, or plan from a posterior.")
        bounds = self._schedule.bounds
        fates = drawn_fates(self._problem, self._weights, bounds, source._sets, source.seed)
        return self._measures(fates[:, :-1], fates[:, -1], self._spent)

    @property
    def _has_posterior(self) -> bool:
        return isinstance(self._source, Posterior)

    @cached_property
    def _performance(self) -> Table:
        problem, at_once = self._problem, self._schedule.at_once
        usual = self._measures(at_once[None], at_once, problem.prices((problem.everything,)))
        columns = {
            "plan": np.array([*self._figures.values()]),
            "at_once": np.array([*usual.values()]),
        }
        if self._has_posterior:
            drawn, tail = np.array([*self._drawn.values()]), (1 - self.model.level) / 2
            lower, upper = np.quantile(drawn, [tail, 1 - tail], axis=1)
            columns |= {"mean": drawn.mean(1), "sd": drawn.std(1), "lower": lower, "upper": upper}
        return labelled("measure", list(usual), columns)

    @cached_property
    def _stages(self) -> Table:
        schedule, stopped = self._schedule, self._schedule.allocated.sum(axis=-1)
        columns = {
            "measure": np.array([", ".join(block) for block in self._blocks], dtype=TEXT),
            "spent": self._spent,
            "lower": schedule.bounds[:, 0],
            "upper": schedule.bounds[:, 1],
            "stopped": stopped @ self._problem.priors,
            **{f"stopped_{name}": stopped[:, c] for c, name in enumerate(self._problem.classes)},
        }
        return labelled("stage", np.arange(len(stopped)) + 1, columns)

    def predict_table(self, table: Table) -> Table:
        target = self._source.fast_fit.data.target if self._source else self.model.target
        x, table = read_features(self._problem, table, [target] if target else [])
        return labelled(table.index_name or "case", table.index, self.prediction_columns(x))

    def _scores(self, x: Array) -> Array:
        """(n, stages), with any missing value taken at the centre."""
        centred = x - self._problem.normals.centre
        return np.where(np.isnan(centred), 0, centred) @ self._weights + self._problem.start

    def prediction_columns(self, x: Array) -> dict[str, Array]:
        problem, schedule, rows = self._problem, self._schedule, np.arange(len(x))
        # The number of features that have been measured in their turn, and of stages with them.
        known = np.column_stack([np.isnan(x)[:, schedule.order], np.ones(len(x), bool)]).argmax(1)
        scores, (lower, upper) = self._scores(x), schedule.bounds.T
        reached = schedule.measured <= known[:, None]
        stops = reached & ((scores <= lower) | (scores >= upper))
        decided = stops.any(axis=1)
        stage = np.where(decided, stops.argmax(axis=1) + 1, reached.sum(axis=1))
        log_odds = np.where(stage > 0, scores[rows, stage - 1], problem.start)
        used = np.where(decided, schedule.measured[stage - 1], known)
        outlay = np.r_[0, problem.feature_costs[schedule.order].cumsum()]
        classes, features = np.array(problem.classes, TEXT), np.array([*self.order, ""], TEXT)
        return {
            "predicted": np.ma.masked_array(classes[1 * (log_odds < upper[stage - 1])], ~decided),
            "measure_next": np.ma.masked_array(features[known], decided),
            "stage": stage,
            "spent": outlay[used] + stage * problem.scoring_cost,
            f"p_{problem.classes[0]}": expit(log_odds),
            f"p_{problem.classes[1]}": expit(-log_odds),
            "log_odds": log_odds,
        }

    def answer(self) -> str:
        table, stages = self._performance, self._stages.columns
        plan, usual = (
            dict(zip(table.index, table.columns[c], strict=True)) for c in ("plan", "at_once")
        )
        needed = np.flatnonzero(stages["stopped"])[-1] + 1
        steps = [" with ".join(block) for block in self._blocks[:needed]]
        steps = steps if len(steps) <= 6 else [*steps[:5], "the rest as listed"]
        stopping = ", stopping once the class is clear" if len(steps) > 1 else ""
        answer = (
            f"Measure {', then '.join(steps)}{stopping}. "
            f"Measuring a case then costs {number(plan['measurement cost'])} on average, against "
            f"{number(usual['measurement cost'])} for every feature, and the error rate is "
            f"{percent(plan['error'])}, against {percent(usual['error'])}."
        )
        if self._fu:
            answer += f" With the cost of errors, the total is {number(self.cost)}."
        if self._has_posterior:
            low, high = (number(table.columns[end][0]) for end in ("lower", "upper"))
            answer += (
                f" The true mean cost of measuring is between {low} and {high}, with probability "
                f"{self.model.level:g}."
            )
        return answer

    def describe_method(self) -> str:
        parts = [CRITERIA[self.model.criterion], self._schedule.search]
        parts += ["the cheapest split"] * (self.model.split == "cheapest")
        parts += ["empirical thresholds"] * self.model.empirical
        return f"By {listing(parts)}"

    def _basis(self) -> str:
        if self._schedule.judged_on:
            n = sum(self._schedule.judged_on)
            return f"The plan's figures count the {n:,} held-out cases that set its thresholds."
        if self._source is None:
            return "The plan's figures are exact for normal classes with these parameters."
        return "The plan's figures take the estimates as true, which flatters a small sample."

    def doubts(self) -> list[str]:
        problem, doubts = self._problem, []
        if self._fu and (guess := (problem.priors * problem.losses).min()) < self.cost:
            likelier = problem.classes[int(problem.start < problem.cut)]
            doubts.append(
                f"Measuring nothing and allocating every case to {likelier} costs "
                f"{number(guess)}, which is less than this plan."
            )
        held_out = zip(problem.classes, self._schedule.judged_on, problem.allowance, strict=False)
        if few := [name for name, n, allowed in held_out if n * allowed < FEWEST_ERRORS]:
            doubts.append(
                f"The extra error comes to fewer than {FEWEST_ERRORS} held-out cases of "
                f"{listing(few)}, so the empirical thresholds are rough. Add cases, or allow more."
            )
        return doubts

    def listings(self) -> list[Listing]:
        first, second = self._problem.classes
        rule = (
            f"After each stage, allocate to {first} if its log odds are at or above 'upper', and "
            f"to {second} if they are at or below 'lower'. Otherwise go on."
        )
        shares = {name: percent for name in self._stages.columns if name.startswith("stopped")}
        caption = f"'at_once' measures every feature. {self._basis()}"
        if self._has_posterior:
            caption += (
                " The last four columns are the posterior of what this plan truly does, if the "
                f"classes are normal, with {100 * self.model.level:g}% intervals."
            )
        return [
            Listing("The plan", self._stages, rule, shares),
            Listing("Costs and error rates", self._performance, caption),
        ]

    def outline(self) -> Outline:
        source, doubts = self._source, self.doubts()
        return Outline(
            title=self.model.title,
            subtitle=self.describe_method(),
            answer=self.answer(),
            standing=standing(source is None or source.converged, bool(doubts)),
            verdict=source.verdict if source else "The parameters are known, so nothing is fitted.",
            warnings=[*doubts, *(w for w in source.warnings if w != source.verdict)]
            if source
            else doubts,
            listings=self.listings(),
        )

    def charts(self) -> list[Chart]:
        from zoo.families.sequential.plots import plan_charts

        return plan_charts(self)
