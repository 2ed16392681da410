"""The path by which zoo 0.1 offered `zoo.families.screening`."""

from zoo.families.screening import Screening, simulated_smears

__all__ = ["Screening", "simulated_smears"]
