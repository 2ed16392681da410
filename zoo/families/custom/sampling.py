"""`zoo.sample`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zoo.common.errors import DataError
from zoo.core.model import announced, checked_seed
from zoo.families.custom.model import Custom
from zoo.families.custom.results import BestDraw, CustomFit, CustomPosterior

if TYPE_CHECKING:
    import pymc as pm


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float | None = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> CustomPosterior:
    """Sample any PyMC model, and give it zoo's assessment, summary, report and comparison.

    A model that came from `Model.pymc` starts at that model's fast estimate, and keeps its units
    (patients, cases, genes), so that `zoo.compare` ranks it against the original.

    Parameters
    ----------
    model : pymc.Model, optional
        By default, the one in context.
    draws, tune : int, default 1000
        Kept draws and tuning steps in each chain.
    chains : int, default 4
        The number of chains.
    target_accept : float, optional
        NUTS's acceptance rate; by default, 0.9. Raise it towards 1 if draws diverge.
    seed : int, optional
        Fixes the result. Without one, a seed is drawn and kept in the result.
    progress : bool, default True
        Whether to show progress on standard error.
    **options
        For `pm.sample`, such as `initvals`.

    Returns
    -------
    Posterior
        Its `table` has a row for each parameter. It can be saved, but not used to `predict`.

    Examples
    --------
    >>> import pymc as pm
    >>> import zoo
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", alpha=1, beta=0.1)
    ...     events = pm.Poisson("events", rate, observed=[3, 5, 4, 6, 2, 4])
    >>> zoo.sample(model, seed=1, progress=False).assessment.status
    'pass'
    """
    import pymc as pm

    from zoo.families.custom.groups import draw_groups
    from zoo.families.custom.units import origin_of
    from zoo.inference.sampling import Settings

    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not isinstance(model, pm.Model):
        raise DataError(
            f"zoo.sample takes a pm.Model, not {model!r}. For one of zoo's own, call "
            "model.sample(data), or extend model.pymc(data)."
        )
    if not model.free_RVs:
        raise DataError("The model has no free variable to sample.")
    seed, settings = checked_seed(seed), Settings(draws, tune, chains, target_accept, progress)
    data, idata = draw_groups(model, settings, seed, options)
    record = Custom(extends=repr(origin[0]) if (origin := origin_of(model)) else None)
    return announced(
        CustomPosterior(CustomFit(record, data, BestDraw.of(idata, data), seed), idata)
    )
