"""Drawings of lattices, windows and clusters. Three dimensions are seen from the side and above."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from .._checks import Array
from ..lattice.gas import LatticeGas
from ..lattice.geometry import Lattice
from .heaviest import Cluster
from .style import BLUE, GREY, RED, SKY, figure
from .text import scientific

_VIEW = np.array([[1, 0], [0, 1], [0.42, 0.27]])  # where x, y and z point on the page


def draw_lattice(ax: Axes, lattice: Lattice, low: ArrayLike, high: ArrayLike) -> None:
    """The sites and bonds in the Cartesian box with the corners `low` and `high`."""
    low, high = (np.broadcast_to(x, lattice.sites[0].shape) for x in (low, high))
    dual = np.linalg.pinv(lattice.periods)
    reach = np.ceil((high - low) @ abs(dual) / 2).astype(int) + 2
    cells = np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach
    cells = cells + np.rint(((low + high) / 2 - lattice.sites.mean(axis=0)) @ dual)
    sites = np.vstack([cells @ lattice.periods + site for site in lattice.sites])
    sites = sites[np.all((low - 1e-6 < sites) & (sites < high + 1e-6), axis=1)]
    near = np.linalg.norm(sites[:, None] - sites, axis=-1) <= lattice.cutoff * (1 + 1e-9)
    bonds = _on_page(sites)[np.argwhere(np.triu(near, 1))]
    ax.add_collection(LineCollection(list(bonds), colors="#bbbbbb", linewidths=0.8, zorder=1))
    _mark(ax, sites, color=GREY, markersize=3, markeredgewidth=0)
    if len(low) == 3:  # the edges of the box, without which the eye finds no depth
        corners = np.indices((2, 2, 2)).reshape(3, -1).T
        edges = corners[np.argwhere(np.triu(abs(corners[:, None] - corners).sum(axis=-1) == 1))]
        for edge in _on_page(np.where(edges, high, low)):
            ax.plot(*edge.T, ":", color=SKY, linewidth=0.8, zorder=0)
    ax.update_datalim([_on_page(low) - 0.35, _on_page(high) + 0.35])
    ax.set(aspect="equal", xmargin=0, ymargin=0)
    ax.axis("off")


def draw_window(ax: Axes, gas: LatticeGas, bond: int = -1) -> None:
    """A hop across one bond, as an arrow, and in blue the other sites that its rate reads."""
    sites = gas.lattice.position(gas.bonds[bond].window)
    _draw_around(ax, gas.lattice, sites, np.ptp(sites, axis=0))
    _mark(ax, sites[:2], color="white", markeredgecolor=RED)
    _mark(ax, sites[2:], color=SKY, markeredgecolor=BLUE)
    arrow = {"arrowstyle": "-|>", "color": RED, "linewidth": 1.6, "shrinkA": 6, "shrinkB": 5}
    ax.annotate("", _on_page(sites[1]), _on_page(sites[0]), arrowprops=arrow)


def draw_cluster(ax: Axes, gas: LatticeGas, cluster: Cluster, extent: ArrayLike = 0) -> None:
    """A cluster on a patch of its lattice that is at least `extent` long, in x, y and z.

    Letters are in blue circles. The tag is a red square, with its own letter, from 0 to k - 1.
    """
    size = np.maximum(np.ptp(cluster.positions, axis=0), extent)
    _draw_around(ax, gas.lattice, cluster.positions, size)
    for site, letter in zip(cluster.positions, cluster.letters, strict=True):
        is_tag = letter > gas.k
        _mark(ax, site, color=RED if is_tag else BLUE, marker="s" if is_tag else "o")
        text = str(letter - is_tag * (gas.k + 1)) if gas.k > 1 else ""
        x, y = _on_page(site)
        ax.text(x, y, text, color="white", fontsize=9, weight="bold", ha="center", va="center")


def draw_clusters(
    gas: LatticeGas, clusters: Sequence[Cluster], *, columns: int = 3, height: float | None = None
) -> Any:
    """A new figure with the clusters to one scale, each under its weight. Returns the axes."""
    rows = -(-len(clusters) // columns)
    each = 0.7 if gas.lattice.sites.shape[1] == 1 else 1.7
    axes = figure(rows, columns, height=height or each * rows, squeeze=False)[1]
    extent = np.max([np.ptp(cluster.positions, axis=0) for cluster in clusters], axis=0)
    for ax in axes.flat:
        ax.axis("off")
    for ax, cluster in zip(axes.flat, clusters, strict=False):
        draw_cluster(ax, gas, cluster, extent)
        ax.set_title(scientific(cluster.weight), loc="center", fontsize=10, pad=2)
    return axes


def _draw_around(ax: Axes, lattice: Lattice, sites: Array, size: Array) -> None:
    # In space a margin would hide the sites behind a thicket of bonds.
    margin = lattice.cutoff * (len(size) < 3)
    size = np.maximum(size, lattice.shortest_period * (len(size) == 3))
    low = sites.min(axis=0)
    draw_lattice(ax, lattice, low - margin, low + size + margin)


def _mark(ax: Axes, sites: Array, **look: Any) -> None:
    usual: dict[str, Any] = {"marker": "o", "markersize": 11, "linestyle": "none", "clip_on": False}
    ax.plot(*_on_page(sites).T, **(usual | look))


def _on_page(points: Any) -> Any:
    return points @ _VIEW[: points.shape[-1]]
