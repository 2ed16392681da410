"""From a family's sampler to a labelled posterior, by nutpie's NUTS."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from zoo.common.chunks import thin_indices
from zoo.common.errors import choose, require_count, require_fraction
from zoo.common.progress import stage
from zoo.common.threads import serial_blas
from zoo.common.types import Array
from zoo.common.words import counted
from zoo.inference.draws import stack_chains
from zoo.inference.nuts import load_nutpie, run_chains
from zoo.inference.sampler import WHITENED, Density, Sampler

REACH = 2.5  # in standard deviations: chains start wider than the posterior, for R-hat's sake
POINTWISE_VALUES = 4_000_000  # beyond so many draws x units, the log-likelihood is thinned ...
POINTWISE_DRAWS = 1000  # ... but not to fewer draws than this


@dataclass(frozen=True)
class Settings:
    """The user's choices for the sampler; None leaves the choice to the family."""

    draws: int | None
    tune: int | None
    chains: int
    target_accept: float | None
    progress: bool
    method: str = "auto"

    def __post_init__(self) -> None:
        choose("method", self.method, dict.fromkeys(["auto", "nuts", "laplace"]))
        require_count("chains", self.chains)
        if self.draws is not None:
            require_count("draws", self.draws, least=30)
        if self.tune is not None:
            require_count("tune", self.tune, least=10)
        if self.target_accept is not None:
            require_fraction("target_accept", self.target_accept)

    def shape(self, sampler: Sampler[Any]) -> tuple[int, int]:
        return self.chains, self.draws or sampler.draws


def sample(sampler: Sampler[Any], settings: Settings) -> xr.DataTree:
    """Draws, sampler statistics, the pointwise log-likelihood and the observations."""
    with serial_blas():
        draws, statistics = _draw(sampler, settings)
        posterior = sampler.label(draws).assign_coords(statistics.coords)
        with stage(f"Scoring each {sampler.fit.data.unit}", settings.progress):
            log_likelihood = _pointwise(sampler, posterior)
    columns, values = sampler.fit.data.observed()
    observed = xr.Dataset({"observed": (("row", "column"), values)}, {"column": list(columns)})
    groups = {
        "posterior": posterior,
        "sample_stats": statistics.drop_vars("position", errors="ignore"),
        "log_likelihood": log_likelihood,
        "observed_data": observed,
    }
    if "position" in statistics:
        groups["unconstrained_posterior"] = statistics[["position"]].drop_attrs()
    return xr.DataTree.from_dict(groups)


def _draw(sampler: Sampler[Any], settings: Settings) -> tuple[dict[str, Array], xr.Dataset]:
    shape, rng = settings.shape(sampler), np.random.default_rng(sampler.fit.seed)
    if settings.method == "laplace":
        return _approximate(sampler, settings, rng)
    if settings.method == "auto" and (exact := sampler.exact(shape[0] * shape[1], rng)):
        draws = {name: values.reshape(*shape, *values.shape[1:]) for name, values in exact.items()}
        return draws, _statistics(shape, sampler="exact")
    if density := sampler.density():
        return _sample_density(density, sampler, settings)
    return _sample_declared(sampler, settings)


def _approximate(
    sampler: Sampler[Any], settings: Settings, rng: np.random.Generator
) -> tuple[dict[str, Array], xr.Dataset]:
    from zoo.inference.declared import declared_density
    from zoo.inference.laplace import approximate

    shape = settings.shape(sampler)
    with stage("Approximating the posterior", settings.progress):
        density = sampler.density() or declared_density(sampler)
        found = approximate(density, shape[0] * shape[1], rng)
    figures = {"pareto_k": found.pareto_k, "effective_draws": found.effective_draws}
    draws = density.constrain(found.positions.reshape(*shape, -1))
    return draws, _statistics(shape, sampler="laplace", **figures)


def _statistics(shape: tuple[int, int], **about: Any) -> xr.Dataset:
    """The least of the sampler's statistics, which is all where no Markov chain made the draws."""
    return xr.Dataset(
        {"diverging": (("chain", "draw"), np.zeros(shape, dtype=bool))},
        {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])},
        about,
    )


def _sample_declared(
    sampler: Sampler[Any], settings: Settings
) -> tuple[dict[str, Array], xr.Dataset]:
    """Compile the PyMC model and sample that."""
    import nutpie

    with stage("Compiling the model", settings.progress):
        model = sampler.declare()
        names = [variable.name for variable in model.free_RVs]
        compiled = nutpie.compile_pymc_model(
            model, initial_points=sampler.start(), jitter_rvs=set(), var_names=names
        )
    # An estimate that the user's prior rules out has no finite position: start mid-range there.
    start = np.nan_to_num(compiled.initial_point_func(0), posinf=0, neginf=0)

    def jittered(seed: int) -> Array:
        return start + sampler.jitter * np.random.default_rng(seed).uniform(-1, 1, start.shape)

    draws, statistics = _nuts(replace(compiled, initial_point_func=jittered), sampler, settings)
    return {name: draws[name] for name in names}, statistics


def _sample_density(
    density: Density, sampler: Sampler[Any], settings: Settings
) -> tuple[dict[str, Array], xr.Dataset]:
    """Sample in coordinates in which the posterior is nearly a standard normal."""
    from zoo.inference import native

    load_nutpie()
    size = len(density.start)
    axes, reach = np.empty((0, 0)), sampler.jitter
    if size <= WHITENED:
        axes, reach = density.covariance_root(density.start).T, REACH

    def start_of(seed: int) -> Array:
        return np.random.default_rng(seed).uniform(-reach, reach, size)

    route = native.whitened if native.is_compiled(density) else _through_python
    with route(density, axes, start_of) as compiled:
        draws, statistics = _nuts(compiled, sampler, settings)
    moves = draws["position"]
    positions = density.start + (moves @ axes if len(axes) else moves)
    if size <= WHITENED:  # for moment matching, which is of no use in more dimensions
        statistics["position"] = ("chain", "draw", "coordinate"), positions
    return density.constrain(positions), statistics


@contextmanager
def _through_python(
    density: Density, axes: Array, start_of: Callable[[int], Array]
) -> Iterator[Any]:
    """As `native.whitened`, for a density that is not one compiled kernel."""
    from nutpie.compiled_pyfunc import from_pyfunc

    size, turn = len(density.start), axes if len(axes) else np.array(1.0)

    def whitened(z: Array) -> tuple[float, Array]:
        value, gradient = density.evaluate(density.start + z.dot(turn))
        # A wild leapfrog step is the sampler's to reject.
        return (value, turn.dot(gradient)) if -1e100 < value < 1e100 else (-np.inf, z)

    yield from_pyfunc(
        size,
        lambda: whitened,
        lambda *seeds: lambda z: {"position": z.copy()},
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=start_of,
    )


def _nuts(
    compiled: Any, sampler: Sampler[Any], settings: Settings
) -> tuple[dict[str, Array], xr.Dataset]:
    tuning: dict[str, Any] = {
        "tune": settings.tune or sampler.tune,
        "target_accept": settings.target_accept or sampler.target_accept,
    }
    (chains, size), seed = settings.shape(sampler), sampler.fit.seed % 2**64
    with stage(f"Sampling {counted(chains, 'chain')}", settings.progress) as advance:
        draws, found = run_chains(compiled, advance, chains=chains, draws=size, seed=seed, **tuning)
    statistics = _statistics((chains, size), sampler="NUTS", **tuning)
    found["lp"] = found.pop("logp")
    return draws, statistics.assign({name: (("chain", "draw"), v) for name, v in found.items()})


def _pointwise(sampler: Sampler[Any], posterior: xr.Dataset) -> xr.Dataset:
    """The log-likelihood of each unit, thinned and subsampled where it would be too large.

    The choice of units depends on their number alone, so that results stay paired.
    """
    data = sampler.fit.data
    units = thin_indices(len(data.units), sampler.max_units)
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    affordable = max(POINTWISE_VALUES // len(units), POINTWISE_DRAWS)
    kept = posterior.isel(draw=slice(None, None, max(1, chains * draws // affordable)))
    values = sampler.pointwise(stack_chains(kept), units).reshape(chains, -1, len(units))
    return xr.Dataset(
        {"observed": (("chain", "draw", data.unit), values)},
        {"chain": kept["chain"], "draw": kept["draw"], data.unit: data.units[units].tolist()},
        {"unit": data.unit, "total_units": len(data.units)},
    )
