"""A population's log ratios as one PyMC distribution, with its own parameters summed out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.common.types import Array
from zoo.families.abundance.density import SDS, VAST_SD, VAST_SHARE
from zoo.inference.distribution import Distribution


class SpikeAndSlab(Distribution):
    r"""A regression through the origin, whose slope is `shift` or, with probability p, is not.

    With :math:`D_g = \mathrm{diag}(counting + sd_g^2)`, and :math:`w` the softmax of `sd_logits`,

    .. math:: p(y) = \sum_g w_g [(1 - p) N(y; x\,shift, D_g)
        + p\,N(y; x\,shift, D_g + change\_sd^2 x x^T)]

    except that `VAST_SHARE` of the slab has `VAST_SD` in the place of `change_sd`.
    """

    signature = "(m),(m),(),(),(),(g)->(m)"

    @staticmethod
    def logp(
        value: Any, x: Any, counting: Any, shift: Any, p: Any, change_sd: Any, sd_logits: Any
    ) -> Any:
        """Compute the log density of values (..., component)."""
        error = (value - shift[..., None] * x)[..., None, :]
        x, noise = x[..., None, :], counting[..., None, :] + SDS[:, None] ** 2
        spike = -(error**2 / noise + pt.log(2 * np.pi * noise)).sum(axis=-1) / 2
        # The slab's covariance differs by rank one (Sherman and Morrison).
        score, information = (x * error / noise).sum(axis=-1), (x**2 / noise).sum(axis=-1)
        log_weights = sd_logits - _log_sum(sd_logits)[..., None]

        def slab(share: float, variance: Any) -> Any:
            widening = 1 + variance * information
            gain = (variance * score**2 / widening - pt.log(widening)) / 2
            return np.log(share) + log_weights + spike + gain

        slabs = [slab(1 - VAST_SHARE, change_sd[..., None] ** 2), slab(VAST_SHARE, VAST_SD**2)]
        unchanged, changed = _log_sum(log_weights + spike), _log_sum(pt.concatenate(slabs, -1))
        top = pt.maximum(unchanged, changed)
        either = top + pt.log((1 - p) * pt.exp(unchanged - top) + p * pt.exp(changed - top))
        return pt.where(p > 0, either, unchanged)

    @staticmethod
    def random(
        x: Array,
        counting: Array,
        shift: Array,
        p: Array,
        change_sd: Array,
        sd_logits: Array,
        rng: np.random.Generator,
        size: Any,
    ) -> Array:
        """Draw a new population's sd and change, and then its values."""
        shape = np.broadcast_shapes(x.shape[:-1], np.shape(p), () if size is None else tuple(size))
        sd = SDS[(sd_logits + rng.gumbel(size=(*shape, len(SDS)))).argmax(axis=-1)]
        slab_sd = np.where(rng.random(shape) < VAST_SHARE, VAST_SD, change_sd)
        slope = shift + (rng.random(shape) < p) * rng.normal(0, slab_sd)
        return rng.normal(slope[..., None] * x, np.sqrt(counting + sd[..., None] ** 2))


def _log_sum(logs: Any) -> Any:
    """Compute logsumexp over the last axis, stably even where PyTensor does not rewrite it."""
    top = logs.max(axis=-1)
    return top + pt.log(pt.exp(logs - top[..., None]).sum(axis=-1))
