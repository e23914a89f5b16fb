"""One look for every figure: narrow enough for a phone, and never told apart by colour alone."""

from __future__ import annotations

import sys
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

# The Okabe-Ito palette, without its yellow, which fades on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK = COLOURS
GREY = "#777777"

_MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), (0, (2, 1)))


def figure(
    rows: int = 1, columns: int = 1, *, height: float | None = None, **options: Any
) -> tuple[Figure, Any]:
    """`plt.subplots` at the book's width and in its style; `height` is in inches."""
    plt.style.use(Path(__file__).with_name("book.mplstyle"))
    plt.rc("axes", prop_cycle=plt.cycler(color=COLOURS))
    width, one_row = plt.rcParams["figure.figsize"]
    size = (width, height or one_row + 2.0 * (rows - 1))
    made = plt.subplots(rows, columns, figsize=size, **options)
    if "inline" in plt.get_backend():
        sys.modules["matplotlib_inline.backend_inline"].set_matplotlib_formats("retina")
    return made


def pair_panels() -> Any:
    """Nine axes [r, s] for the functions φ^rs(x) of the 2-GEP."""
    fig, axes = figure(3, 3, height=5.4, sharex=True, sharey=True)
    for r, s in product(range(3), repeat=2):
        axes[r, s].axhline(0, color=GREY, linewidth=0.6)
        axes[r, s].set_title(f"$rs = {r}{s}$", loc="center", pad=2)
    axes[2, 1].set(xlabel="$x$", xlim=(0, 1), xticks=[0, 0.5, 1], xticklabels=["0", "½", "1"])
    fig.supylabel(r"$L\,C^{rs}$")
    return axes


def line(series: int) -> dict[str, Any]:
    """The colour and dashes of a curve: `ax.plot(x, y, **line(1))`."""
    return {"color": COLOURS[series % len(COLOURS)], "linestyle": _DASHES[series % len(_DASHES)]}


def points(ax: Axes, x: ArrayLike, y: Any, series: int = 0, **options: Any) -> None:
    """Draw data as markers, with error bars if `y` is an estimate. Options go to `errorbar`."""
    look: dict[str, Any] = {
        "color": COLOURS[series % len(COLOURS)],
        "marker": _MARKERS[series % len(_MARKERS)],
        "markerfacecolor": "white",
        "linestyle": "none",
        "elinewidth": 1,
        "yerr": getattr(y, "error", None),
    }
    ax.errorbar(x, getattr(y, "value", y), **(look | options))
