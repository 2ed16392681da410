"""New cells from a fitted model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from zoo.families.discriminant.normal.rule import Draws
from zoo.families.karyotype.classes import CLASSES, COPIES, FEMALE, MALE, SEXES
from zoo.families.karyotype.components import Components
from zoo.tables.table import Table, labelled


def replicate_cells(
    parts: Components, sets: Draws | None, n: int, rng: np.random.Generator
) -> Table:
    """Simulate enough normal cells to hold `n` chromosomes, each with a labelled cell's effects.

    The features come from one of the parameter `sets`, which is None for a model of bands alone.
    """
    size = -(-n // 46)
    model, data, found = parts.model, parts.data, parts.estimate
    sex = rng.choice([FEMALE, MALE], size)
    truth = np.repeat(np.tile(np.arange(len(CLASSES)), size), COPIES[sex].astype(int).ravel())
    cell = np.repeat(np.arange(size), 46)
    roles = [np.take(CLASSES, truth), cell + 1, cell + 1, np.take(SEXES, sex[cell])]
    named = zip((model.target, model.cell, model.person, model.sex), roles, strict=True)
    columns: dict[str, Any] = {name: values for name, values in named if name}
    if sets is not None:
        effects = found.normaliser.effects(data.training)
        if found.cell_effects is not None:
            effects = replace(effects, centre=found.cell_effects)
        like = rng.integers(len(effects.stratum), size=size)[cell]
        classes, draw = effects.stratum[like] * len(CLASSES) + truth, rng.integers(len(sets))
        values = np.full((len(truth), len(data.columns)), np.nan)
        for _ in range(100):  # a normal draw can be a size that is not positive
            again = ~np.isfinite(values).all(axis=1) | (values[:, data.is_size] <= 0).any(axis=1)
            if not again.any():
                break
            x = sets.cases(int(draw), classes[again], rng)
            values[again] = found.normaliser.measurements(x, effects, like[again], truth[again])
        columns |= dict(zip(data.columns, values.T, strict=True))
    if found.band_strength:
        codes = parts.bands.draw(truth, found.band_strength, rng)
        for names, feature in zip(data.band_columns, codes.T, strict=True):
            columns |= dict(zip(names, feature, strict=True))
    return replace(labelled("row", np.arange(len(truth)), columns), index_name=None)
