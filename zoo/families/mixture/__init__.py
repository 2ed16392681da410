"""t mixtures with a Box-Cox transformation, for flow cytometry and other skewed data."""

from zoo.families.mixture.model import TMixture

__all__ = ["TMixture"]
