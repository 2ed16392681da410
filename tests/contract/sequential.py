import zoo
from tests.contract import discriminant
from tests.contract.case import Case


def flowers():
    return discriminant.flowers().query("species != 'setosa'")


CASE = Case(
    model=zoo.Sequential(
        target="species", log=["W"], feature_costs={"W": 1, "X": 1, "Y": 3, "Z": 4}
    ),
    data=flowers,
    log_likelihood=discriminant.log_likelihood,
    optimum=lambda fit: discriminant.optimum(fit.discriminant),
    recovered={"means": 0.03, "covariances": 0.01},
    simulated=9000,
    variants=[{"criterion": "fu", "costs": {"versicolor": 50, "virginica": 80}, "log": False}],
)
