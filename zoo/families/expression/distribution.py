"""A gene's values as PyMC distributions, with the gene's own parameters integrated out."""

from collections.abc import Sequence
from typing import Any, override

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.compile.ops import FromFunctionOp
from pytensor.raise_op import Assert

from zoo.common.types import Array
from zoo.families.expression.data import Genes
from zoo.families.expression.gene_models import GeneModel
from zoo.families.expression.hierarchies.gamma import gamma_gamma, log_gamma
from zoo.families.expression.hierarchies.lognormal import lognormal_normal
from zoo.families.expression.scales import from_logs, log_slopes
from zoo.inference.distribution import Distribution


class Replicates(Distribution):
    """A distribution of exchangeable replicates, whose last parameter `n` is their number."""

    signature = "(),(),(),(n)->(n)"

    @classmethod
    @override
    def _arguments(cls, parameters: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Turn `n` into so many ones, since PyMC takes a draw's length from a parameter's."""
        (*own, n), options = super()._arguments(parameters, options)
        return [*own, pt.ones(n)], options


class GammaGamma(Replicates):
    r"""Gamma replicates that share a rate, which is itself gamma and is integrated out.

    With x_j ~ Gamma(a, rate) and rate ~ Gamma(a0, nu), the density of n replicates is

    .. math::

        \frac{\Gamma(na + a_0)}{\Gamma(a)^n \Gamma(a_0)}
        \frac{\nu^{a_0} \prod_j x_j^{a - 1}}{(\nu + \sum_j x_j)^{na + a_0}}.

    The support is n positive values, along the last axis. One alone is SciPy's
    `betaprime(a, a0, scale=nu)`.

    Parameters
    ----------
    name : str
        The variable's.
    a : tensor_like
        The replicates' shape: one over their squared coefficient of variation.
    a0, nu : tensor_like
        The shape and the rate of the rate. Like `a`, they are positive and broadcast over genes.
    n : int
        The number of replicates.
    **options
        For PyMC, such as `observed` and `dims`.

    References
    ----------
    Lo, C. H. (2009). Statistical Methods for High Throughput Genomics. PhD thesis, University of
    British Columbia. Section 2.2.1 and appendix A.

    Examples
    --------
    >>> import pymc as pm
    >>> from zoo.distributions import GammaGamma
    >>> with pm.Model() as model:
    ...     a = pm.LogNormal("a", 2, 1)
    ...     genes = GammaGamma("genes", a, a0=1.5, nu=20, n=3, observed=[[90, 120, 70], [8, 6, 9]])
    >>> model.observed_RVs
    [genes]
    """

    @staticmethod
    def logp(value: Any, a: Any, a0: Any, nu: Any, n: Any) -> Any:
        """Compute the log density.

        Parameters
        ----------
        value : tensor of shape (..., n)
            The replicates.
        a, a0, nu, n : tensor
            The distribution's parameters, with `n` as so many ones.

        Returns
        -------
        tensor of shape (...)
            Minus infinity outside the support.
        """
        size, logs = _size_and_logs(value, n)
        of_logs = gamma_gamma(size, logs.sum(-1), pt.exp(logs).sum(-1), a, a0, nu, pt)
        density = pt.where((value > 0).all(-1), of_logs - logs.sum(-1), -np.inf)
        return check_parameters(density, a > 0, a0 > 0, nu > 0, msg="a > 0, a0 > 0, nu > 0")

    @staticmethod
    def random(a: Any, a0: Any, nu: Any, n: Any, rng: np.random.Generator, size: Any) -> Array:
        """Draw a rate for each gene, and then its replicates.

        Parameters
        ----------
        a, a0, nu, n : ndarray
            The distribution's parameters, with `n` as so many ones.
        rng : numpy.random.Generator
            The only source of randomness.
        size : tuple of int or None
            The shape of the genes; by default, that of the parameters.

        Returns
        -------
        ndarray of shape (..., n)
            The replicates.
        """
        a, a0, nu, n = _by_gene(size, a, a0, nu, n)
        return from_logs(
            np.log(nu) + log_gamma(a, n.shape, rng) - log_gamma(a0, a0.shape, rng), "raw"
        )

    @staticmethod
    def support_point(rv: Any, size: Any, a: Any, a0: Any, nu: Any, n: Any) -> Any:
        """Give a point to start sampling from.

        Parameters
        ----------
        rv, size : tensor
            The variable, and the shape of its genes.
        a, a0, nu, n : tensor
            The distribution's parameters, with `n` as so many ones.

        Returns
        -------
        tensor of shape (..., n)
            The replicates' mean at the mean rate.
        """
        return _repeated(a * nu / a0, size, n)


class LogNormalNormal(Replicates):
    r"""Lognormal replicates that share a level, which is normal and is integrated out.

    With log x_j ~ Normal(level, variance) and level ~ Normal(mean, prior_variance), the logs are
    jointly normal with equal correlations, and the density of n replicates is

    .. math::

        N_n(\log x \mid \text{mean}, \text{variance}\, I + \text{prior variance}\, 1 1^T)
        / \prod_j x_j.

    The support is n positive values, along the last axis: intensities, not their logs.

    Parameters
    ----------
    name : str
        The variable's.
    mean : tensor_like
        Of the natural logs. Like the variances, it broadcasts over genes.
    variance, prior_variance : tensor_like
        Of a gene's logs about its level, and of the levels. Both are positive.
    n : int
        The number of replicates.
    **options
        For PyMC, such as `observed` and `dims`.

    References
    ----------
    Kendziorski, C., Newton, M., Lan, H. and Gould, M. N. (2003). On parametric empirical Bayes
    methods for comparing multiple groups using replicated gene expression profiles. Statistics in
    Medicine, 22, 3899-3914.

    Examples
    --------
    >>> import pymc as pm
    >>> from zoo.distributions import LogNormalNormal
    >>> with pm.Model() as model:
    ...     noise = pm.HalfNormal("noise", 0.5)
    ...     genes = LogNormalNormal("genes", 4, noise**2, 2, n=2, observed=[[90, 120], [8, 6]])
    >>> model.observed_RVs
    [genes]
    """

    @staticmethod
    def logp(value: Any, mean: Any, variance: Any, prior_variance: Any, n: Any) -> Any:
        """Compute the log density.

        Parameters
        ----------
        value : tensor of shape (..., n)
            The replicates.
        mean, variance, prior_variance, n : tensor
            The distribution's parameters, with `n` as so many ones.

        Returns
        -------
        tensor of shape (...)
            Minus infinity outside the support.
        """
        size, logs = _size_and_logs(value, n)
        gap, squares = logs.mean(-1) - mean, size * logs.var(-1)
        of_logs = lognormal_normal(size, gap, squares, variance, prior_variance, pt)
        density = pt.where((value > 0).all(-1), of_logs - logs.sum(-1), -np.inf)
        return check_parameters(density, variance > 0, prior_variance > 0, msg="variances > 0")

    @staticmethod
    def random(
        mean: Any, variance: Any, prior_variance: Any, n: Any, rng: np.random.Generator, size: Any
    ) -> Array:
        """Draw a level for each gene, and then its replicates.

        Parameters
        ----------
        mean, variance, prior_variance, n : ndarray
            The distribution's parameters, with `n` as so many ones.
        rng : numpy.random.Generator
            The only source of randomness.
        size : tuple of int or None
            The shape of the genes; by default, that of the parameters.

        Returns
        -------
        ndarray of shape (..., n)
            The replicates.
        """
        mean, variance, prior_variance, n = _by_gene(size, mean, variance, prior_variance, n)
        level = rng.normal(mean, np.sqrt(prior_variance))
        return from_logs(rng.normal(level, np.sqrt(variance), n.shape), "raw")

    @staticmethod
    def support_point(
        rv: Any, size: Any, mean: Any, variance: Any, prior_variance: Any, n: Any
    ) -> Any:
        """Give a point to start sampling from.

        Parameters
        ----------
        rv, size : tensor
            The variable, and the shape of its genes.
        mean, variance, prior_variance, n : tensor
            The distribution's parameters, with `n` as so many ones.

        Returns
        -------
        tensor of shape (..., n)
            The median.
        """
        return _repeated(pt.exp(pt.broadcast_arrays(mean, variance, prior_variance)[0]), size, n)


def gene_mixture(
    name: str, hierarchy: GeneModel, data: Genes, shared: dict[str, Any], **options: Any
) -> Any:
    """Add the genes to the PyMC model in context, with their patterns summed out.

    `shared` holds the hierarchy's parameters and the patterns' `shares`, and `options` are PyMC's.
    The density takes no value from the cells that are missing in `data`.
    """
    # From each sample's condition, PyMC learns a gene's length.
    variables = shared | {"condition": pt.as_tensor(data.condition)}
    present, ranks = ~np.isnan(data.logs), [variable.ndim for variable in variables.values()]

    def named(parameters: Sequence[Any]) -> dict[str, Any]:
        """Without the leading axis that PyMC adds to broadcast over the genes."""
        pairs = zip(parameters, ranks, strict=True)
        return dict(zip(variables, (p[(0,) * (p.ndim - rank)] for p, rank in pairs), strict=True))

    def summarise(values: Array) -> Any:
        return hierarchy.statistics(data.to_logs(np.where(present.T, values, np.nan)))

    def logp(values: Any, *parameters: Any) -> Any:
        kinds = [pt.TensorType("float64", (None,) * rank) for rank in hierarchy.ranks]
        statistics = FromFunctionOp(summarise, [values.type], kinds, None)(values)
        jacobians = (present * log_slopes(values.T, data.scale, pt)).sum(axis=0)
        return hierarchy.log_density(named(parameters), statistics, present, pt) + jacobians

    def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        values = named([np.asarray(p) for p in parameters])
        return data.from_logs(hierarchy.simulate(values, data.n_used, rng).logs)

    cores = ([f"{key}{axis}" for axis in range(v.ndim)] for key, v in variables.items())
    signature = ",".join(f"({','.join(core)})" for core in cores) + "->(condition0)"
    return pm.CustomDist(
        name, *variables.values(), logp=logp, random=random, signature=signature, **options
    )


def _size_and_logs(value: Any, n: Any) -> tuple[Any, Any]:
    """Count the replicates, and take logs that are finite outside the support too."""
    agrees = pt.eq(value.shape[-1], n.shape[-1])
    size = Assert("n must be the length of the values' last axis")(n.shape[-1], agrees)
    return size.astype("float64"), pt.log(pt.where(value > 0, value, 1).astype("float64"))


def _by_gene(size: Any, *parameters: Any) -> list[Array]:
    """Broadcast the parameters to (genes..., 1), and the last of them to (genes..., n)."""
    *own, n = parameters
    genes = np.broadcast_shapes(*map(np.shape, own), n.shape[:-1]) if size is None else tuple(size)
    columns = [np.broadcast_to(one, genes).astype(float)[..., None] for one in own]
    return [*columns, np.broadcast_to(n, (*genes, n.shape[-1]))]


def _repeated(centre: Any, size: Any, n: Any) -> Any:
    return (centre if rv_size_is_none(size) else pt.full(size, centre))[..., None] * n
