"""Allocating cases by a fitted graph."""

from zoo.core.outline import Listing
from zoo.core.results import Result
from zoo.core.table import Table


class Classifying(Result):
    def _classes_in_words(self) -> list[str]:
        return []

    def _class_listings(self) -> list[Listing]:
        return []

    def _predict(self, table: Table) -> Table:
        raise NotImplementedError
