"""The independence graph, in the manner of Saldanha 1998, figures 2.3 to 2.7.

The vertices lie on a ring, with their names outside it, so that no edge meets a name.
"""

import textwrap
from collections.abc import Sequence
from itertools import permutations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from zoo.common.types import Array
from zoo.families.graphical.likelihood.formula import Edge
from zoo.report.plotting import ACCENT, INK, literal

# Each style of line, with the largest p-value that takes it
STYLES = {"-": (0.01, "p ≤ 0.01"), "--": (0.05, "p ≤ 0.05"), ":": (1.0, "p > 0.05")}
FILLS = {"discrete": INK, "continuous": "white"}
LINE_LENGTH = 20  # of a name, in characters
MOST_STRAIGHT = 12  # vertices; among more, straight edges would graze those that they pass
MOST_REORDERED = 16  # vertices; a longer search would be slow


def draw_graph(
    ax: Axes, names: Sequence[str], n_discrete: int, edges: Sequence[Edge], p_values: Array
) -> None:
    """Draw the vertices and edges, with wider lines for smaller p-values (edge,)."""
    places = ring(len(names))[minimise_crossings(len(names), edges)]
    styles = [next((s for s in STYLES if p <= STYLES[s][0]), ":") for p in p_values]
    rows = (len(names) + 1) // 2
    scale = min(1, 10 / rows)
    for edge, style, width in zip(edges, styles, _widths(p_values), strict=True):
        path = _path(places[edge[0]], places[edge[1]], bowed=len(names) > MOST_STRAIGHT)
        ax.plot(*path.T, style, color=ACCENT, linewidth=width * scale)
    key = []
    for kind, own in zip(FILLS, np.split(places, [n_discrete]), strict=True):
        if len(own):
            key += ax.plot(
                *own.T, "o", ms=12 * scale, mfc=FILLS[kind], mec=INK, mew=1.4 * scale, label=kind
            )
    for name, (x, y) in zip(names, places, strict=True):
        ax.annotate(
            shorten(name, lines=2 if rows <= 6 else 1),
            (x, y),
            (np.copysign(11, x), 8 * y**3),
            textcoords="offset points",
            ha="left" if x > 0 else "right",
            va="center",
            color=INK,
            fontsize=min(9.5, 190 / rows),
        )
    key += [Line2D([], [], ls=s, color=ACCENT, label=STYLES[s][1]) for s in STYLES if s in styles]
    ax.legend(
        handles=key,
        ncols=len(key),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        frameon=False,
        fontsize=8.5,
        markerscale=0.65 / scale,
    )
    ax.set(xlim=(-1.9, 1.9), ylim=(-1.1, 1.1))
    ax.set_axis_off()


def ring(n: int) -> Array:
    """Place n points, (n, 2), on the unit circle: down its left side, then up its right."""
    sides = []
    for sign, count in [(-1, (n + 1) // 2), (1, n // 2)]:
        along = (np.arange(count) + 0.5) / max(count, 1)
        # Even angles would leave too little height for many names.
        y = np.cos(np.pi * along) if n <= 16 else 1 - 2 * along
        sides.append(sign * np.column_stack([np.sqrt(1 - y**2), -y]))
    return np.vstack(sides)


def minimise_crossings(n: int, edges: Sequence[Edge]) -> Array:
    """Choose each vertex's place on the ring, for few crossings and then for short edges."""
    import networkx as nx

    graph, ends = nx.empty_graph(n), np.array(edges, dtype=int).reshape(-1, 2)
    graph.add_edges_from(edges)

    def cost(order: list[int]) -> tuple[int, int]:
        low, high = np.sort(np.argsort(order)[ends], axis=1).T
        crossings = (low[:, None] < low) & (low < high[:, None]) & (high[:, None] < high)
        return crossings.sum(), np.minimum(high - low, n - high + low).sum()

    order = list(nx.dfs_preorder_nodes(graph))
    while 3 < n <= MOST_REORDERED:
        best = min((_moved(order, *move) for move in permutations(range(n), 2)), key=cost)
        if cost(best) >= cost(order):
            break
        order = best
    return np.argsort(order)


def _moved(order: list[int], source: int, destination: int) -> list[int]:
    rest = order[:source] + order[source + 1 :]
    return [*rest[:destination], order[source], *rest[destination:]]


def _path(start: Array, end: Array, bowed: bool) -> Array:
    t = np.linspace(0, 1, 41)[:, None]
    return ((1 - t) * start + t * end) * (1 - 0.6 * bowed * t * (1 - t) * np.hypot(*end - start))


def _widths(p_values: Array) -> Array:
    """Compute line widths in points, growing with -log p. The widest needs p below 1e-6."""
    evidence = -np.log10(np.maximum(p_values, 1e-300))
    return 0.7 + 3.8 * np.sqrt(evidence / evidence.max(initial=6))


def shorten(name: str, lines: int = 1) -> str:
    """Fit a name to a label by cutting its middle, as names often differ only at one end."""
    room = LINE_LENGTH * lines
    if len(name) > room:
        name = f"{name[: room // 2]}…{name[1 - room // 2 :]}"
    parts = textwrap.wrap(name, LINE_LENGTH)
    if len(parts) > lines:
        parts = [name[start : start + LINE_LENGTH] for start in range(0, len(name), LINE_LENGTH)]
    return "\n".join(map(literal, parts))
