"""The base of the likelihoods that zoo offers as PyMC distributions."""

from inspect import Signature, signature
from typing import Any, ClassVar

import pymc as pm


class Distribution:
    """A `pm.CustomDist`, used like any of PyMC's own: `Name("x", ...)` or `Name.dist(...)`.

    A subclass defines the static methods `logp(value, *parameters)` in PyTensor,
    `random(*parameters, rng, size)` in NumPy and, so that it can be a free variable too,
    `support_point(rv, size, *parameters)`. Its parameters are given by position, or by the names
    that `logp` has for them.
    """

    signature: ClassVar[str]  # the core shapes, such as "(p),(p,p),()->(p)"
    dtype: ClassVar[str] = "floatX"
    logp: ClassVar[Any]
    random: ClassVar[Any]
    support_point: ClassVar[Any] = None
    __signature__: ClassVar[Signature]

    def __init_subclass__(cls) -> None:
        """Show the distribution's own parameters in `help`."""
        if not hasattr(cls, "logp"):  # a base of several distributions
            return
        _, name, _, options = signature(Distribution.__new__).parameters.values()
        _, *own = signature(cls.logp).parameters.values()
        cls.__signature__ = Signature([name, *own, options])

    def __new__(cls, name: str, *parameters: Any, **options: Any) -> Any:
        """Add the variable to the PyMC model in context."""
        ordered, options = cls._arguments(parameters, options)
        return pm.CustomDist(name, *ordered, **options)

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Any:
        """Make the distribution outside any model, for `pm.logp`, `pm.draw` or a mixture.

        Parameters
        ----------
        *parameters
            The distribution's own, which may also be given by name.
        **options
            For PyMC, such as `shape`.

        Returns
        -------
        TensorVariable
            An unnamed random variable.
        """
        ordered, options = cls._arguments(parameters, options)
        return pm.CustomDist.dist(*ordered, **options)

    @classmethod
    def _arguments(cls, parameters: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        wanted = signature(cls.logp)
        named = {key: options.pop(key) for key in wanted.parameters if key in options}
        bound = wanted.bind(None, *parameters, **named)
        bound.apply_defaults()
        own = {key: getattr(cls, key) for key in ("logp", "random", "support_point", "signature")}
        return bound.args[1:], {**own, "dtype": cls.dtype, "class_name": cls.__name__, **options}
