"""What a result keeps of a PyMC model, which itself cannot be saved without pickle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import override

from zoo.common.types import Array
from zoo.core.data import Data


@dataclass(frozen=True, kw_only=True, eq=False)
class Observations(Data):
    """The observed values, a row for each unit that has a log-likelihood."""

    unit_name: str
    labels: Array
    columns: list[str]
    values: Array  # (units, columns); NaN pads the rows of a narrower variable
    variables: list[str]  # the observed variables' names
    variable: Array  # (units,) each unit's position among them
    priors: dict[str, str]  # each free variable's distribution, as text
    digest: str = ""  # the fingerprint of the zoo model's data, where these are its units

    @property
    def unit(self) -> str:  # type: ignore[override]
        """What cross-validation leaves out."""
        return self.unit_name

    @property
    @override
    def n_used(self) -> int:
        return len(self.labels) if self.variables else 0

    @property
    @override
    def units(self) -> Array:
        return self.labels

    @override
    def observed(self) -> tuple[Sequence[str], Array]:
        return self.columns, self.values

    @override
    def fingerprint(self) -> str:
        return self.digest or super().fingerprint()
