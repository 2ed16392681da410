"""Running nutpie, and reading what it drew."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from zoo.common.errors import DataError
from zoo.common.threads import thread_count
from zoo.common.types import Array

STATISTICS = ["diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept"]


def load_nutpie() -> Any:
    """nutpie, with its import of ArviZ put off until it is used: it takes longer than sampling."""
    if "arviz" in sys.modules or "nutpie" in sys.modules:
        return import_module("nutpie")

    class Later(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name.startswith("_"):
                raise AttributeError(name)
            return getattr(import_module("arviz"), name)

    sys.modules["arviz"] = Later("arviz")
    try:
        return import_module("nutpie")
    finally:
        del sys.modules["arviz"]


def run_chains(
    compiled: Any,
    advance: Callable[[float], None],
    *,
    draws: int,
    tune: int,
    chains: int,
    **more: Any,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The variables and the sampler's statistics after tuning, each (chain, draw, ...)."""
    steps = chains * (tune + draws)
    sampler = load_nutpie().sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=min(chains, thread_count()),
        progress_bar=False,
        progress_callback=lambda states: advance(sum(s.finished_draws for s in states) / steps),
        blocking=False,  # when it blocks, nutpie answers Ctrl-C with a partial trace
        return_raw_trace=True,
        **more,
    )
    try:
        variables, statistics = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
        sampler.cancel()  # it waits for the chains, which use the density's memory
        raise
    except RuntimeError as error:
        raise DataError(
            f"The sampler could not run ({str(error).splitlines()[0]}). Check that the priors are "
            "valid and allow values near the fast estimate."
        ) from error
    return (
        {name: _column(variables, name, draws) for name in variables[0].column_names},
        {name: _column(statistics, name, draws) for name in STATISTICS},
    )


def _column(chains: list[Any], name: str, draws: int) -> Array:
    import pyarrow

    sizes = chains[0].column(name).field.metadata.get(b"shape", b"").split(b",")
    shape = [int(size) for size in sizes if size]
    parts = [pyarrow.array(chain.column(name))[-draws:] for chain in chains]
    flat = [part.flatten() if hasattr(part, "flatten") else part for part in parts]
    return np.array([part.to_numpy(False).reshape(draws, *shape) for part in flat])
