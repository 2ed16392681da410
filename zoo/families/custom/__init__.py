"""Any PyMC model, one of zoo's that a user has extended or a stranger's, as a zoo result."""

from zoo.families.custom.sampling import sample

__all__ = ["sample"]
