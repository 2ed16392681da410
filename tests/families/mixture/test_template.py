import numpy as np
import pytest

import zoo
from tests.families.gating.tubes import tube

MARKERS = ["CD3", "CD19"]


@pytest.fixture(scope="module")
def reference():
    events = tube(0, (0, 0.6, 0.3, 0.1))[0]
    return zoo.TMixture(k=3, columns=MARKERS, outlier_quantile=0.99).fit(events, seed=1)


def test_clusters_keep_their_identity_though_sizes_swap_and_the_gain_drifts(reference):
    events, kind = tube(1, (0, 0.1, 0.3, 0.6), drift=1.15)
    fit = zoo.TMixture(template=reference).fit(events)
    assert fit.converged
    assert (np.array(["T", "B", "rare"])[fit.table()["cluster"] - 1] == kind).mean() > 0.995
    assert fit.parameters["means"][2] == pytest.approx([690, 690], rel=0.02)


@pytest.mark.parametrize("n", [200, 50_000])
def test_an_absent_population_is_not_invented(reference, n):
    events = tube(2, (0, 0.7, 0.3, 0), n)[0]
    assert zoo.TMixture(template=reference).fit(events).clusters()["events"][3] == 0
    if n > 200:
        free = zoo.TMixture(k=3, columns=MARKERS).fit(events, seed=1)
        assert free.clusters()["events"][3] > 100


def test_a_population_of_a_few_events_is_found(reference):
    events, kind = tube(3, (0, 0.7, 0.2995, 0.0005), 20_000)
    found = zoo.TMixture(template=reference).fit(events).table()["cluster"] == 3
    assert 0 < found.sum() < 20
    assert (found == (kind == "rare")).all()


def test_the_posterior_of_separate_clusters_weights_is_dirichlet(reference, tmp_path):
    from scipy import stats

    events, kind = tube(4, (0, 0.7, 0.3, 0), 300)
    posterior = zoo.TMixture(template=reference).sample(events, seed=1, draws=700, progress=False)
    counts = np.array([(kind == name).sum() for name in ("T", "B", "rare")])
    expected = stats.beta(counts + 1, 302 - counts).ppf(0.975)
    np.testing.assert_allclose(posterior.clusters()["upper"], expected, atol=0.006)
    posterior.save(tmp_path / "posterior.nc")
    loaded = zoo.load(tmp_path / "posterior.nc")
    assert loaded.model == posterior.model
    assert loaded.table().equals(posterior.table())


def test_what_a_template_decides_cannot_be_changed(reference):
    with pytest.raises(zoo.DataError, match="decides k"):
        zoo.TMixture(template=reference, k=4)
    with pytest.raises(zoo.DataError, match="result of a TMixture"):
        zoo.TMixture(template="reference.fcs")


def test_the_command_follows_a_saved_fit_and_its_merges(command):
    first = command("mixture", "gvhd_pos", "-k", 5, "--merge", 3, "--save", "pos.nc")
    second = command("mixture", "gvhd_control", "--template", "pos.nc", "--save", "control.nc")
    assert first.status == second.status == 0
    one, other = (zoo.load(file).populations()["clusters"] for file in ("pos.nc", "control.nc"))
    assert len(one) == 3
    assert one.equals(other)
