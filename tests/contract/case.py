"""What a family supplies to the contract: a module of its name in this folder, with a `CASE`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module

import numpy as np

import zoo
from zoo import families

families.load_all()
FAMILIES = sorted(zoo.Model.registry)


@dataclass(frozen=True)
class Case:
    model: zoo.Model
    data: Callable  # () -> a small table
    # The fast path's log-likelihood, on PyMC's scale, at values of the PyMC model's variables
    log_likelihood: Callable
    recovered: Mapping[str, float]  # parameter -> how near a refit to simulated data must come
    simulated: int | None  # the units to simulate for that
    variants: Sequence[dict] = ()  # changes of option; "data" may change too
    # The fit as values of the PyMC model's variables; by default, where the sampler starts
    optimum: Callable = lambda fit: fit.model.sampler(fit).start()
    log_prior: Callable = lambda fit, values: 0.0  # what the fit adds to the likelihood it climbs
    constant: Callable = lambda fit: 0.0  # what `fit.log_likelihood` leaves out
    integrates_units: bool = False  # the pointwise values integrate a unit's own parameters out
    sampler: Mapping = field(default_factory=dict)


@cache
def case_of(family):
    return import_module(f"tests.contract.{family}").CASE


@cache
def fit_of(family):
    case = case_of(family)
    return case.model.fit(case.data(), seed=1)


@cache
def posterior_of(family):
    """The one run of the sampler that all tests of a family share."""
    case = case_of(family)
    return case.model.sample(case.data(), seed=1, progress=False, **case.sampler)


class Declared:
    """A PyMC model's densities, evaluated without compiling."""

    def __init__(self, model):
        import pytensor

        self.model = model
        mode = pytensor.compile.Mode(linker="py", optimizer=None)
        values = model.replace_rvs_by_values(model.free_RVs)
        outputs = [model.logp(), model.observedlogp, *values]
        self._evaluate = pytensor.function(
            model.value_vars, outputs, mode=mode, on_unused_input="ignore"
        )
        self.mode = mode

    def position(self, values):
        """Free variables as one unconstrained vector."""
        import pytensor.tensor as pt

        parts = []
        for variable in self.model.free_RVs:
            value = pt.as_tensor(np.asarray(values[variable.name], dtype=float))
            transform = self.model.rvs_to_transforms[variable]
            free = transform.forward(value, *variable.owner.inputs) if transform else value
            parts.append(free.eval(mode=self.mode))
        self._shapes = [part.shape for part in parts]
        return np.concatenate([part.ravel() for part in parts])

    def at(self, position):
        """The log posterior, the log-likelihood and the free variables."""
        parts = np.split(position, np.cumsum([int(np.prod(shape)) for shape in self._shapes])[:-1])
        shaped = [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]
        log_posterior, log_likelihood, *values = self._evaluate(*shaped)
        names = [variable.name for variable in self.model.free_RVs]
        return float(log_posterior), float(log_likelihood), dict(zip(names, values, strict=True))
