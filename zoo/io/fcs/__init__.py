"""FCS files (Spidlen et al. 2010). `zoo.read` reads them, and these functions write them."""

from zoo.io.fcs.writing import write_fcs, write_labelled_fcs

__all__ = ["write_fcs", "write_labelled_fcs"]
