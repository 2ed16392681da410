import pytest

import zoo


@pytest.fixture(scope="session")
def training():
    return zoo.simulated_cells(40, seed=1)


@pytest.fixture(scope="session")
def unseen():
    return zoo.simulated_cells(30, seed=2)


@pytest.fixture(scope="session")
def model(training):
    roles = {"target": "chromosome", "cell": "cell", "person": "person", "sex": "sex"}
    return zoo.Karyotype(**roles, columns=training.columns[4:14], size=["length", "area"])


@pytest.fixture(scope="session")
def fit(model, training):
    return model.fit(training, seed=1)
