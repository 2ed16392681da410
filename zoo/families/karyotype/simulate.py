"""New cells from a fitted model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.families.karyotype.classes import CLASSES, COPIES, FEMALE, MALE, SEXES
from zoo.tables.table import Table, labelled

if TYPE_CHECKING:
    from zoo.families.karyotype.normalisation import Effects
    from zoo.families.karyotype.results import KaryotypeResult


def cells_like(result: KaryotypeResult, n: int, rng: np.random.Generator) -> Table:
    """Whole normal cells, as many as hold `n` chromosomes, each with a labelled cell's effects."""
    fit, size = result.fast_fit, -(-n // 46)
    model, data, found = fit.model, fit.data, fit.estimate
    sex = rng.choice([FEMALE, MALE], size)
    truth = np.repeat(np.tile(np.arange(len(CLASSES)), size), COPIES[sex].astype(int).ravel())
    cell = np.repeat(np.arange(size), 46)
    roles = [np.take(CLASSES, truth), cell + 1, cell + 1, np.take(SEXES, sex[cell])]
    named = zip((model.target, model.cell, model.person, model.sex), roles, strict=True)
    columns: dict[str, Any] = {name: values for name, values in named if name}
    if data.columns:
        effects: Effects = found.normaliser.effects(data.training)
        if found.cell_effects is not None:
            effects = replace(effects, centre=found.cell_effects)
        like = rng.integers(len(effects.stratum), size=size)[cell]
        classes, draw = (
            effects.stratum[like] * len(CLASSES) + truth,
            rng.integers(len(result._sets)),
        )
        values = np.full((len(truth), len(data.columns)), np.nan)
        for _ in range(100):  # a normal draw can be a size that is not positive
            again = ~np.isfinite(values).all(axis=1) | (values[:, data.is_size] <= 0).any(axis=1)
            if not again.any():
                break
            x = result._sets.cases(int(draw), classes[again], rng)
            values[again] = found.normaliser.measurements(x, effects, like[again], truth[again])
        columns |= dict(zip(data.columns, values.T, strict=True))
    if found.band_strength:
        codes = fit._bands.draw(truth, found.band_strength, rng)
        for names, feature in zip(data.band_columns, codes.T, strict=True):
            columns |= dict(zip(names, feature, strict=True))
    return replace(labelled("row", np.arange(len(truth)), columns), index_name=None)
