"""The command `zoo list`."""

import click

from zoo import datasets, families
from zoo.core.model import Model


@click.command("list")
def command() -> None:
    """List the families of models, and the bundled data sets."""
    families.load_all()
    print("Families (zoo FAMILY --help)")
    for name, model in Model.registry.items():
        print(f"  {name:<14}{model.title} ({model.reference})")
    print("\nData sets (give the name in place of a file)")
    for name, dataset in datasets.CATALOGUE.items():
        print(f"  {name:<14}{dataset.description} ({dataset.credit})")
        print(f"  {'':<14}from {dataset.taken_from}")
    print("\nGating strategies (zoo gate STRATEGY FILES)")
    for name, description in datasets.STRATEGIES.items():
        print(f"  {name:<14}{description}")
