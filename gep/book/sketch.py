"""Drawings of the lattice. Site i stands at x = i, and its particles pile up from y = 0."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch

from .style import BLACK, BLUE, GREY, RED, SKY, figure

_LEVEL = 0.56  # the height of one particle's place


class Sketch:
    """A row of sites, to be decorated with hops, reservoirs and windows.

    `occupations` starts at site `first`; None leaves a gap with dots. `labels` go under the sites.
    `ax` is the Matplotlib axes, for anything else.
    """

    def __init__(
        self,
        occupations: Sequence[int | None],
        *,
        k: int = 2,
        first: int = 0,
        labels: Sequence[str] = (),
        height: float = 1.9,
    ) -> None:
        self.ax: Axes = figure(height=height)[1]
        self.ax.set(aspect="equal", xmargin=0.01, ymargin=0.02)
        self.ax.axis("off")
        self._top = k * _LEVEL + 0.08
        for site, count in enumerate(occupations, first):
            if count is None:
                self._write(site, self._top / 2, r"$\cdots$")
                continue
            self._box(site - 0.34, 0, 0.68, self._top, facecolor="#f4f4f4", edgecolor=GREY)
            for level in range(count):
                self.ax.add_patch(Circle((site, 0.04 + (level + 0.5) * _LEVEL), 0.23, color=BLUE))
        for site, label in enumerate(labels, first):
            self._write(site, -0.32, label)

    def hop(
        self,
        start: float,
        end: float,
        label: str = "",
        *,
        allowed: bool = True,
        below: bool = False,
    ) -> None:
        """An arrow from one site to another, over the row or under it; crossed out if forbidden."""
        side, direction = -1 if below else 1, 1 if end > start else -1
        y, middle = -0.05 if below else self._top + 0.05, (start + end) / 2
        arrow = FancyArrowPatch(
            (start + 0.06 * direction, y),
            (end - 0.06 * direction, y),
            connectionstyle=f"arc3,rad={-0.7 * side * direction / abs(end - start)}",
            arrowstyle="-|>",
            mutation_scale=11,
            shrinkA=0,
            shrinkB=0,
            linewidth=1.4,
            color=RED if allowed else GREY,
        )
        self.ax.add_patch(arrow)
        if not allowed:
            self.ax.plot(middle, y + 0.3 * side, "x", color=BLACK, markersize=8, markeredgewidth=2)
        self._write(middle, y + 0.66 * side, label)

    def reservoir(self, site: int, label: str) -> None:
        """A reservoir in the place of a site."""
        self._box(site - 0.42, 0, 0.84, self._top, facecolor=SKY + "66", edgecolor=BLUE)
        self._write(site, self._top / 2, label)

    def window(self, start: int, end: int, label: str, *, row: int = 0) -> None:
        """A bar under the sites `start` to `end`, in the given row below the labels."""
        y = -1.12 - 0.58 * row
        self._box(start - 0.4, y, end - start + 0.8, 0.48, facecolor=SKY + "44", edgecolor=BLUE)
        self._write((start + end) / 2, y + 0.22, label)

    def _box(
        self, x: float, y: float, width: float, height: float, facecolor: str, edgecolor: str
    ) -> None:
        shape = "round,pad=0,rounding_size=0.1"
        self.ax.add_patch(FancyBboxPatch((x, y), width, height, shape, fc=facecolor, ec=edgecolor))

    def _write(self, x: float, y: float, text: str) -> None:
        self.ax.text(x, y, text, ha="center", va="center", fontsize=12)
        self.ax.update_datalim([(x, y - 0.25), (x, y + 0.25)])  # text does not move the limits
        self.ax.autoscale_view()
