"""Real data sets that come with the package, each with its credit."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.common.errors import choose
from zoo.io.frames import read

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["CATALOGUE", "Dataset", "load", "path"]


@dataclass(frozen=True)
class Dataset:
    """What a data set is, who made it, and where this copy is from.

    Parameters
    ----------
    description : str
        What was measured, and on whom.
    credit : str
        The authors and year of the original publication.
    taken_from : str
        The source of this copy, with its licence if it is a package.
    label : str, optional
        The column that names the rows.
    """

    description: str
    credit: str
    taken_from: str
    label: str | None = None


_MASS = "R package MASS (GPL-2 or GPL-3)"
_MCLUST = "R package mclust (GPL >= 2)"

CATALOGUE = {
    "birthwt": Dataset("Risk factors for low birth weight", "Hosmer & Lemeshow 1989", _MASS),
    "cml": Dataset(
        "FISH domain counts of normal subjects and five leukaemia patients",
        "Seong et al. 1994",
        "Thall 1996, Table 1",
        label="sample",
    ),
    "conn": Dataset(
        "Conn's syndrome; four patients have no diagnosis",
        "Aitchison & Dunsmore 1975",
        "Hirst 1988, appendix 1",
        label="patient",
    ),
    "crabs": Dataset("Five measurements of 200 rock crabs", "Campbell & Mahon 1974", _MASS),
    "cushing": Dataset(
        "Cushing's syndrome; steroid excretion as log10(rate) + 5",
        "Aitchison & Dunsmore 1975",
        "Hirst 1988, appendix 5, less two repeated rows",
        label="patient",
    ),
    "gvhd_control": Dataset(
        "Flow cytometry of a graft recipient without graft-versus-host disease",
        "Brinkman et al. 2007",
        _MCLUST,
    ),
    "gvhd_pos": Dataset(
        "Flow cytometry of a patient with graft-versus-host disease",
        "Brinkman et al. 2007",
        _MCLUST,
    ),
    "iris": Dataset(
        "Sepals and petals of three species of iris",
        "Anderson 1935, Fisher 1936",
        "R package datasets (GPL-2 or GPL-3)",
    ),
    "leukaemia": Dataset(
        "log2 expression in four B-cell and four T-cell leukaemias",
        "Chiaretti et al. 2004",
        "Bioconductor package ALL (Artistic-2.0)",
        label="probe",
    ),
    "mice": Dataset(
        "Three brain compounds in control (1) and treated (2) mice",
        "Morrison 1967",
        "Saldanha 1998, section 2.5.1",
    ),
}
STRATEGIES = {"gvhd.toml": "Gates the CD3+ CD4+ CD8b+ cells of gvhd_pos and gvhd_control"}


def path(name: str) -> Path:
    """Locate a bundled data set or gating strategy.

    Parameters
    ----------
    name : str
        A key of `CATALOGUE`, such as "iris", or the strategy "gvhd.toml".

    Returns
    -------
    pathlib.Path
        The data set's CSV file, or the strategy's TOML file.
    """
    if name in STRATEGIES:
        return Path(__file__).with_name("files") / name
    choose("data set", name, CATALOGUE)
    return Path(__file__).with_name("files") / f"{name}.csv"


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        A key of `CATALOGUE`, which describes and credits each. `zoo list` prints them.

    Returns
    -------
    pandas.DataFrame
        The data, indexed by their row labels if they have any.

    Examples
    --------
    >>> import zoo
    >>> zoo.datasets.load("iris").shape
    (150, 5)
    """
    label, frame = choose("data set", name, CATALOGUE).label, read(path(name))
    return frame.set_index(label) if label else frame
