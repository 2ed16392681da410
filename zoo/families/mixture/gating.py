"""The path by which zoo 0.1 offered `zoo.families.gating`."""

from zoo.families.gating import Gating

__all__ = ["Gating"]
