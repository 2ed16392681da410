"""An item's ratings as one PyMC distribution, with its class summed out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from zoo.common.types import Array
from zoo.inference.distribution import Distribution


class LatentClass(Distribution):
    r"""Dawid and Skene's distribution of an item's ratings, with its true class summed out.

    The ratings :math:`y_t`, by the raters :math:`r_t`, are independent given the class :math:`j`:

    .. math:: p(y) = \sum_j \pi_j \prod_t \theta_{r_t, j, y_t}

    The support is the vectors of categories, numbered from 0. A turn whose rating or rater is -1
    is missing, and is left out of the product. There is no multinomial coefficient.

    Parameters
    ----------
    name : str
        Of the variable.
    prevalence : tensor_like of shape (..., classes)
        The probability :math:`\pi` of each class. Leading axes can give each item its own.
    confusion : tensor_like of shape (..., raters, classes, categories)
        Each rater's probability :math:`\theta` of each category, given the class.
    raters : tensor_like of int, of shape (..., turns)
        Who gives each rating: `np.arange(raters)` for a table with a column for each. A rater may
        take several turns. Where it is -1, so are the draws.
    **options
        For PyMC, such as `observed`, `dims` and `shape`.

    Notes
    -----
    The classes can be exchanged without changing the likelihood, so priors must tell them apart.

    References
    ----------
    Dawid, A. P. and Skene, A. M. (1979). Maximum likelihood estimation of observer error-rates
    using the EM algorithm. Applied Statistics, 28, 20-28.

    Examples
    --------
    Three tests with no gold standard, for a disease whose prevalence rises with age:

    >>> import numpy as np
    >>> import pymc as pm
    >>> from zoo.distributions import LatentClass
    >>> age = np.array([-1.0, 0.2, 1.3])
    >>> results = np.array([[0, 0, 1], [1, -1, 0], [1, 1, 1]])
    >>> with pm.Model() as model:
    ...     risk = pm.math.sigmoid(pm.Normal("intercept") + pm.Normal("slope") * age)
    ...     prevalence = pm.math.stack([1 - risk, risk], axis=-1)
    ...     confusion = pm.Dirichlet("confusion", [[4, 1], [1, 4]], shape=(3, 2, 2))
    ...     tests = LatentClass("tests", prevalence, confusion, np.arange(3), observed=results)
    >>> model.observed_RVs
    [tests]
    """

    signature = "(j),(k,j,l),(t)->(t)"
    dtype = "int64"

    @staticmethod
    def logp(value: Any, prevalence: Any, confusion: Any, raters: Any) -> Any:
        """Compute each item's log probability (Kirby 1990, eq. 10.4).

        Parameters
        ----------
        value : tensor of int, of shape (..., turns)
            The ratings.
        prevalence, confusion, raters : tensor
            As for the class.

        Returns
        -------
        tensor of shape (...)
            Minus infinity for a rating that is no category.
        """
        n_raters, n_categories = confusion.shape[-3], confusion.shape[-1]
        # Each item's own set of matrices, if they have leading axes
        sets = confusion.reshape((-1, n_raters, confusion.shape[-2], n_categories))
        own = pt.arange(sets.shape[0]).reshape((*tuple(confusion.shape)[:-3], 1))
        chances = sets[own, raters.clip(0, n_raters - 1), :, value.clip(0, n_categories - 1)]
        rated = (raters >= 0) & (value >= 0)
        given_class = pt.log(pt.where(rated[..., None], chances, 1)).sum(axis=-2)
        logp = pt.logsumexp(pt.log(prevalence) + given_class, axis=-1)
        supported = ((value >= -1) & (value < n_categories)).all(axis=-1)
        return check_parameters(
            pt.where(supported, logp, -np.inf),
            *(p >= 0 for p in (prevalence, confusion)),
            *(pt.isclose(p.sum(axis=-1), 1) for p in (prevalence, confusion)),
            (raters >= -1) & (raters < n_raters),
            msg="prevalence and confusion's rows are probabilities, -1 <= raters < their number",
        )

    @staticmethod
    def random(
        prevalence: Array, confusion: Array, raters: Array, rng: np.random.Generator, size: Any
    ) -> Array:
        """Draw a class for each item, and then its ratings.

        Parameters
        ----------
        prevalence, confusion, raters : ndarray
            As for the class.
        rng : numpy.random.Generator
            The only source of randomness.
        size : tuple of int or None
            The items' shape; by default, that of the parameters' leading axes.

        Returns
        -------
        ndarray of int, of shape (..., turns)
            The ratings.
        """
        leading = prevalence.shape[:-1], confusion.shape[:-3], raters.shape[:-1]
        items = np.broadcast_shapes(*leading, () if size is None else tuple(size))

        def categorical(chances: Array, shape: tuple[int, ...]) -> Array:
            return (rng.random((*shape, 1)) >= chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)

        sets = confusion.reshape(-1, *confusion.shape[-3:])
        own = np.arange(len(sets)).reshape(*confusion.shape[:-3], 1)
        chances = sets[own, raters, categorical(prevalence, items)[..., None]]
        return np.where(raters >= 0, categorical(chances, chances.shape[:-1]), -1)

    @staticmethod
    def support_point(rv: Any, size: Any, prevalence: Any, confusion: Any, raters: Any) -> Any:
        """Give each rater's likeliest rating of an item of the commonest class.

        Parameters
        ----------
        rv, size : tensor
            The variable, and the items' shape.
        prevalence, confusion, raters : tensor
            As for the class.

        Returns
        -------
        tensor of int, of shape (..., turns)
            Ratings whose probability is not zero.
        """
        commonest = pt.eq(pt.arange(prevalence.shape[-1]), prevalence.argmax(axis=-1)[..., None])
        usual = (confusion.argmax(axis=-1) * commonest[..., None, :]).sum(axis=-1)
        whose = pt.eq(raters[..., None], pt.arange(confusion.shape[-3]))
        ratings = pt.where(raters >= 0, (whose * usual[..., None, :]).sum(axis=-1), -1)
        return pt.zeros_like(rv) + ratings
