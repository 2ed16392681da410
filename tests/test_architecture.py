"""The layers are as docs/architecture.md says, and a new family needs no change to the core."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from tests.contract.case import Declared

PACKAGE = Path(zoo.__file__).parent

# What each layer may import, beside itself. "zoo" is the package's own namespace, which has all.
BELOW = {
    "core": set(),
    "io": {"core"},
    "datasets": {"core", "io"},
    "families": {"core", "io"},
    "report": {"core", "io", "families"},
    "sklearn": {"core", "io", "families"},
    "zoo": {"core", "io", "datasets", "families", "report"},
    "cli": {"core", "io", "datasets", "families", "report", "zoo"},
    "__main__": {"cli"},
}
BORROWED = {("karyotype", "discriminant"), ("sequential", "discriminant")}


def imports(source, package):
    """Every module of zoo that the source names in an import, even within a function."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def place(module):
    """The layer, and the family if it is in one."""
    _, layer, family, *_ = [*module.split("."), None, None]
    return (layer if layer in BELOW else "zoo"), (family if layer == "families" else None)


def wrong_way(module, source):
    layer, family = place(module)
    found = []
    for name in imports(source, module.rpartition(".")[0]):
        to_layer, to_family = place(name)
        allowed = to_layer == layer or to_layer in BELOW[layer]
        if family and to_family:
            allowed = family == to_family or (family, to_family) in BORROWED
        if name.partition(".")[0] == "zoo" and not allowed:
            found.append(name)
    return found


def test_imports_run_one_way():
    files = {
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): file
        for file in PACKAGE.rglob("*.py")
    }
    assert {module.split(".")[1] for module in files} - {"__init__"} == BELOW.keys() - {"zoo"}
    found = {module: wrong_way(module, file.read_bytes()) for module, file in files.items()}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("zoo.core.model", "def f():\n    from zoo.families.fish import Fish"),
        ("zoo.core.model", "from zoo import Fish"),
        ("zoo.core.model", "import zoo"),
        ("zoo.core.table", "from ..io import frames"),
        ("zoo.io.frames", "from zoo import datasets"),
        ("zoo.families.fish.model", "from zoo.families import discriminant"),
        ("zoo.families.discriminant.model", "import zoo.families.karyotype.model"),
        ("zoo.families.fish.plots", "from zoo.report.figures import image"),
        ("zoo.report.page", "from zoo.cli import main"),
        ("zoo.__init__", "from . import sklearn"),
    ],
)
def test_an_import_that_runs_the_wrong_way_is_caught(module, source):
    assert len(wrong_way(module, source)) == 1


DAYS = np.linspace(10, 200, 40)
WARDS = pd.DataFrame({"days": DAYS, "events": np.random.default_rng(1).poisson(0.05 * DAYS)})


@pytest.fixture
def toy():
    """The toy's model, which no other test finds in the registry."""
    from tests.toy import Rate

    zoo.Model.registry.setdefault(Rate.family, Rate)
    yield Rate
    del zoo.Model.registry[Rate.family]


def test_the_toy_fits_the_likelihood_that_it_declares(toy):
    fit = toy(exposure="days").fit(WARDS)
    declared = Declared(fit.model.pymc(WARDS))
    assert fit.parameters["rate"] == pytest.approx(WARDS["events"].sum() / DAYS.sum())
    assert fit.log_likelihood == pytest.approx(declared.at(declared.position(fit.parameters))[1])


def test_the_toy_samples_its_posterior_under_a_users_prior(toy):
    model = toy(exposure="days", priors={"rate": zoo.Prior("Gamma", alpha=100, beta=1000)})
    posterior = model.sample(WARDS, seed=1, progress=False)
    exact = stats.gamma(100 + WARDS["events"].sum(), scale=1 / (1000 + DAYS.sum()))
    assert stats.kstest(np.ravel(posterior.idata["posterior"]["rate"]), exact.cdf).pvalue > 0.01
    assert posterior.diagnostics.passed


@pytest.mark.parametrize("way", ["fit", "sample"])
def test_the_toy_is_saved_loaded_reported_and_compared(toy, way, command):
    results = {
        name: getattr(toy(exposure=exposure), way)(WARDS, seed=1)
        for name, exposure in [("alike", None), ("exposed", "days")]
    }
    assert zoo.compare(results).best == "exposed"
    for name, result in results.items():
        result.save(f"{name}.nc")
    loaded = zoo.load("exposed.nc")
    assert loaded.to_dict() == results["exposed"].to_dict()
    pd.testing.assert_frame_equal(loaded.predict(WARDS), results["exposed"].table())
    assert command("report", "exposed.nc").status == 0
    page = Path("exposed.html").read_text(encoding="utf-8")
    assert f"The rate is {loaded.parameters['rate']:.3g}" in page
    assert ("Power scaling" in page) == (way == "sample")
