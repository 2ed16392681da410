"""The mixture as a PyMC distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from zoo.families.mixture.likelihood.components import Components
from zoo.families.mixture.likelihood.scaling import Scaling
from zoo.families.mixture.simulate import draw_events


def boxcox_t_mixture(scaling: Scaling, normal: bool) -> dict[str, Any]:
    """Build the arguments of `pm.CustomDist`, for weights, location, cholesky, lambda and nu.

        f(x) = sum_g w_g t_p(y(x; lambda_g) | mu_g, L_g L_g', nu_g) prod_j |x_j|^(lambda_g - 1)

    (Lo 2009, eq. 3.6), where x is the event on the working scale. The density returned is that
    of the event as given, and the component that it came from is summed out.
    """
    p = len(scaling.unit)

    def logp(events: Any, weights: Any, location: Any, cholesky: Any, lam: Any, nu: Any) -> Any:
        x = ((events - scaling.origin) / scaling.unit)[..., None, :]  # event, cluster, channel
        y, log_jacobian = _boxcox(x, lam[..., None]) if scaling.transformed else (x, 0)
        whitener = pt.linalg.solve_triangular(cholesky, pt.eye(p), lower=True)
        distance = pt.sum(pt.sum(whitener * (y - location)[..., None, :], axis=-1) ** 2, axis=-1)
        if normal:
            standard = -(distance + p * np.log(2 * np.pi)) / 2
        else:
            centre = pt.gammaln((nu + p) / 2) - pt.gammaln(nu / 2) - p / 2 * pt.log(np.pi * nu)
            standard = centre - (nu + p) / 2 * pt.log1p(distance / nu)
        log_determinant = pt.log(pt.diagonal(cholesky, axis1=-2, axis2=-1)).sum(axis=-1)
        joint = pt.log(weights) + standard - log_determinant + log_jacobian
        return pt.logsumexp(joint, axis=-1) + scaling.log_jacobian

    def random(*parameters: Any, rng: np.random.Generator, size: Any) -> Any:
        core = zip(parameters, (1, 2, 3, 1, 1), strict=True)
        at = Components(*(value.reshape(value.shape[-ndim:]) for value, ndim in core))
        shape = () if size is None else tuple(size)
        return draw_events(at, scaling, int(np.prod(shape)), rng)[0].reshape(*shape, p)

    return {"logp": logp, "random": random, "signature": "(k),(k,p),(k,p,p),(k),(k)->(p)"}


def triangles(packed: Any, p: int) -> Any:
    """Unpack lower triangles (k, p, p) from their entries by rows, with the diagonal in logs."""
    rows, columns = np.tril_indices(p)
    places = np.eye(p * p)[rows * p + columns]
    return (pt.switch(rows == columns, pt.exp(packed), packed) @ places).reshape((-1, p, p))


def _boxcox(x: Any, lam: Any) -> tuple[Any, Any]:
    """Compute the signed Box-Cox transform and its log Jacobian."""
    log_x = pt.log(pt.abs(x))
    at_log = pt.abs(lam) < 1e-8
    divisor = pt.switch(at_log, 1, lam)
    positive = pt.switch(at_log, log_x + lam * log_x**2 / 2, pt.expm1(lam * log_x) / divisor)
    y = pt.switch(x > 0, positive, -(pt.exp(lam * log_x) + 1) / divisor)
    return y, pt.sum((lam - 1) * log_x, axis=-1)
