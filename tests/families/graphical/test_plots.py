from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.transforms import Bbox
from scipy.stats import chi2

import zoo
from zoo.families.graphical.summaries.drawing import draw_graph, minimise_crossings
from zoo.report.plotting import axes_or_new

MICE, IRIS = zoo.datasets.load("mice"), zoo.datasets.load("iris")


@pytest.fixture(scope="module")
def births():
    """The starting model of Saldanha 1998, figure 2.7."""
    data = zoo.datasets.load("birthwt").drop_duplicates()
    model = "low:smoke, low:ht, low:ui, low:ptl / low:age, low:lwt"
    return zoo.ConditionalGaussian(model=model, log=True).fit(data.assign(ptl=data["ptl"] > 0))


def edges_of(ax):
    names = {tuple(np.round(text.xy, 6)): text.get_text() for text in ax.texts}
    lines = [line for line in ax.lines if line.get_linestyle() != "None"]
    return {
        ":".join(names[tuple(end)] for end in e.get_xydata()[[0, -1]].round(6)): e for e in lines
    }


def test_the_default_plot_is_figure_2_4():
    ax = zoo.ConditionalGaussian(model="A/AX,AY,Z/XY,Z").fit(MICE).plot()
    edges = edges_of(ax)
    assert sorted(edges, key=lambda e: -edges[e].get_linewidth()) == ["A:X", "A:Y", "X:Y"]
    dots, circles = ax.lines[-2:]
    assert (len(dots.get_xdata()), dots.get_mfc()) == (1, dots.get_mec())
    assert (len(circles.get_xdata()), circles.get_mfc()) == (3, "white")


def test_weak_edges_are_dashed_or_dotted_as_in_figure_2_7(births):
    styles = {name[4:]: line.get_linestyle() for name, line in edges_of(births.plot()).items()}
    assert styles == {"smoke": "--", "ui": "--", "ht": ":", "age": ":", "ptl": "-", "lwt": "-"}


@pytest.mark.parametrize("n", [1, 2, 5, 11, 16, 40])
def test_long_names_stay_on_the_page_and_clear_of_vertices_and_each_other(n):
    ax = axes_or_new(None)
    names = [rf"cost in $ of a rather long treatment \frac$ {j}" for j in range(n)]
    draw_graph(ax, names, n // 3, [], np.array([]))
    ax.figure.draw_without_rendering()
    labels = [text.get_window_extent() for text in ax.texts]
    radius = ax.lines[0].get_markersize() / 2 * ax.figure.dpi / 72
    centres = ax.transData.transform([text.xy for text in ax.texts])
    vertices = [Bbox([centre - radius, centre + radius]) for centre in centres]
    assert not any(one.overlaps(other) for one, other in combinations(labels + vertices, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in labels for corner in box.corners())
    assert len({text.get_text() for text in ax.texts}) == n


@pytest.mark.parametrize("seed", range(4))
def test_a_shuffled_cycle_is_drawn_round_the_ring(seed):
    cycle = np.random.default_rng(seed).permutation(9)
    places = minimise_crossings(9, list(zip(cycle, np.roll(cycle, 1), strict=True)))[cycle]
    assert set((places - np.roll(places, 1)) % 9) in ({1}, {8})


def test_the_selection_path_ends_at_the_difference_of_the_published_fits():
    ax = zoo.ConditionalGaussian(model="location", select="chi2").fit(MICE).plot("selection")
    ends = [line.get_xdata()[-1] for line in ax.lines[:2]]
    deviance = 182.779 - 182.178
    assert ends == pytest.approx([deviance - 3 * 2, deviance - 3 * np.log(len(MICE))], abs=2e-3)


def test_an_ellipse_is_the_95_percent_contour_of_its_cell():
    fit = zoo.ConditionalGaussian(log=True).fit(IRIS)
    points, outline = fit.plot("cells", x="Sepal.Width", y="Sepal.Length").lines[:2]
    setosa = np.log(IRIS[["Sepal.Width", "Sepal.Length"]][:50].to_numpy())
    np.testing.assert_allclose(points.get_xydata(), setosa)
    offsets = outline.get_xydata() - setosa.mean(axis=0)
    squares = np.vecdot(offsets @ np.linalg.inv(np.cov(setosa.T, ddof=0)), offsets)
    np.testing.assert_allclose(squares, chi2.ppf(0.95, 2), rtol=1e-5)


def test_cells_with_one_distribution_are_shown_as_one(births):
    legend = births.plot("cells").get_legend()
    assert [text.get_text().strip() for text in legend.get_texts()] == ["low=0", "low=1"]


def test_an_outlier_lies_above_the_band_of_distances():
    data = IRIS.copy()
    data.iloc[0, 0] += 3
    ax = zoo.ConditionalGaussian().fit(data).plot("distances")
    assert ax.lines[0].get_ydata()[-1] > ax.collections[0].get_paths()[0].vertices[:, 1].max()


def test_the_three_misallocated_irises_lie_left_of_the_middle():
    model = zoo.ConditionalGaussian(target="Species", model="location", plug_in=True)
    ax = model.fit(IRIS.iloc[50:]).plot("intervals")
    assert [(line.get_xdata() < 0.5).sum() for line in ax.lines[:2]] == [2, 1]


@pytest.mark.parametrize(
    ("discrete", "continuous", "panels"), [([], ["X", "Y"], 3), (["A"], [], 2), (["A"], ["X"], 4)]
)
def test_a_report_has_the_panels_that_its_variables_allow(discrete, continuous, panels):
    fit = zoo.ConditionalGaussian(discrete=discrete, continuous=continuous).fit(MICE)
    charts = [*fit.charts(), fit.plots().predictive_check(fit)]
    axes = plt.subplots(panels)[1]
    for ax, panel in zip(axes, [p for chart in charts for p in chart.panels], strict=True):
        panel(ax)
        assert ax.has_data()


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("selection", "select"),
        ("counts", "no discrete"),
        ("intervals", "target"),
        ("confusion", "target"),
    ],
)
def test_a_plot_that_does_not_apply_says_why(kind, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.ConditionalGaussian().fit(MICE[["X", "Y"]]).plot(kind)
