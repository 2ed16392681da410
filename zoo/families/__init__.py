"""The families of models. Each is a package; `model.py` is the place to start reading."""

from importlib import import_module
from pkgutil import iter_modules


def load_all() -> None:
    """Import every family, which puts its model in `Model.registry`."""
    for family in iter_modules(__path__):
        import_module(f"{__name__}.{family.name}")
