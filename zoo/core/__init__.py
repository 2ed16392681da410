"""`Model`, `Data`, `Fit`, `Posterior` and their storage: start reading here."""

from pathlib import Path

# `zoo.core.outline`, `zoo.core.table` and `zoo.core.target` are found in the compatibility layer.
__path__.append(str(Path(__file__).with_name("compat")))
