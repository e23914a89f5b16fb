"""From a rule, which is any Python function of a hop, to a table of rates.

The rule is traced. A site gets its lowest occupation when it is first read, and each other one is
noted for a later call. So the calls are the leaves of the rule's decision tree, and a site that
is read only in some states is found too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from .geometry import Lattice, frozen, text, tidy

Site = tuple[int, ...]
State = dict[Site, int]

MAX_STATES = 4096  # of a window
MAX_CALLS, MAX_READ = 2**14, 2**20  # calls for one hop, and states of all that they read
NOISE = 2e-15  # what cancellation leaves of a zero, relative to the largest rate


class TooWide(BaseException):
    """Stops a trace. It is no Exception, so that a rule cannot catch it and read on for ever."""


class Hop:
    """What a rule sees: one hop, before it is made.

    `common`, `behind` and `ahead` are sequences that `+` joins, and share no site. Each is ordered
    by falling distance from the far end of the hop, or for `common` from its middle, and then by
    rising x, y and z. So `behind[0]` is straight behind the source if any neighbour is, and the
    reverse hop has the same `common`, with `behind` and `ahead` swapped.
    """

    def __init__(self, lattice: Lattice, k: int, source: Site, target: Site) -> None:
        self._lattice, self._k, self._ends = lattice, k, (source, target)
        start, end = lattice.position([source, target])
        self._start, self._step = start, frozen(tidy(end - start))
        first, second = (
            set(map(tuple, lattice.neighbours(site).tolist())) - {source, target}
            for site in (source, target)
        )
        self._common = self._ordered(first & second, (start + end) / 2)
        self._behind = self._ordered(first - second, end)
        self._ahead = self._ordered(second - first, start)
        self._offsets: dict[Any, Site] = {}
        self._seen = dict.fromkeys(self._ends)
        self._state: State = {}
        self._pending: list[State] = [{}]

    @property
    def source(self) -> int:
        """The occupation of the site that the particle leaves, from 1 to k."""
        return self._read(self._ends[0])

    @property
    def target(self) -> int:
        """The occupation of the site that it enters, from 0 to k - 1."""
        return self._read(self._ends[1])

    @property
    def common(self) -> Sequence[int]:
        """The occupations of the neighbours of both."""
        return self._common

    @property
    def behind(self) -> Sequence[int]:
        """Those of the source's other neighbours, without the target."""
        return self._behind

    @property
    def ahead(self) -> Sequence[int]:
        """Those of the target's other neighbours, without the source."""
        return self._ahead

    @property
    def step(self) -> Array:
        """The Cartesian vector from source to target."""
        return self._step

    def at(self, offset: Any) -> int:
        """The occupation at a Cartesian offset from the source. A number counts steps."""
        key = tuple(offset) if np.iterable(offset) else float(offset)
        if key not in self._offsets:
            vector = np.asarray(offset, float)
            vector = vector if vector.ndim else vector * self._step
            fits = vector.shape == self._step.shape and np.isfinite(vector).all()
            found = self._lattice._locate(self._start + vector[None], 0.01) if fits else None
            if found is None:
                raise ValueError(f"at({offset}) is no site: none lies at {text(vector)} from here")
            self._offsets[key] = tuple(found[0].tolist())
        return self._read(self._offsets[key])

    def _ordered(self, sites: set[Site], centre: Array) -> Occupations:
        def key(site: Site) -> tuple[float, ...]:
            offset = (self._lattice.position(site) - centre) / self._lattice._spacing
            return -round(math.hypot(*offset), 2), *np.round(offset, 6)

        return Occupations(self._read, sorted(sites, key=key))

    def _read(self, site: Site) -> int:
        if site not in self._state:
            self._seen[site] = None
            if (self._k + 1) ** len(self._seen) > MAX_READ:
                raise TooWide
            lowest, *others = range(site == self._ends[0], self._k + (site != self._ends[1]))
            self._pending += [self._state | {site: n} for n in others]
            self._state[site] = lowest
        return self._state[site]


class Occupations(Sequence[int]):
    """A tuple whose entries are read on demand, so that `behind[0]` adds one site to a window."""

    def __init__(self, read: Callable[[Site], int], sites: list[Site]) -> None:
        self._read, self._sites = read, sites

    def __len__(self) -> int:
        return len(self._sites)

    def __iter__(self) -> Iterator[int]:
        return map(self._read, self._sites)

    def __getitem__(self, i: Any) -> Any:
        chosen = self._sites[i]
        return Occupations(self._read, chosen) if isinstance(i, slice) else self._read(chosen)

    def __add__(self, other: Sequence[int]) -> Sequence[int]:
        if isinstance(other, Occupations):
            return Occupations(self._read, self._sites + other._sites)
        return (*self, *other)

    def __radd__(self, other: Sequence[int]) -> Sequence[int]:
        return (*other, *self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return repr(tuple(self))


def trace(
    rule: Callable[[Hop], Any], lattice: Lattice, k: int, source: Site, target: Site
) -> tuple[list[Site], Array]:
    """The sites on which the rate of one hop depends, its two ends first, and its table."""
    hop, leaves = Hop(lattice, k, source, target), []
    try:
        while hop._pending:
            hop._state = hop._pending.pop()
            leaves.append((_rate(rule, hop), hop._state))
            if len(leaves) > MAX_CALLS:
                raise TooWide
    except TooWide:
        raise too_wide(lattice, k, list(hop._seen), "at least ") from None
    sites = list(hop._seen)
    lowest, hop._state = min(leaves, key=lambda leaf: leaf[0])
    if lowest < -NOISE * max(rate for rate, _ in leaves):
        raise _refusal(hop, f"returned {lowest:g}, but a rate cannot be negative")
    table = np.zeros((k + 1,) * len(sites))
    for rate, state in leaves:
        table[tuple(state.get(site, slice(None)) for site in sites)] = max(rate, 0.0) + 0.0
    table[0] = table[:, k] = 0
    for axis in range(len(sites) - 1, 1, -1):
        if np.all(np.ptp(table, axis) <= NOISE * table.max(axis)):
            table = np.take(table, [0], axis).squeeze(axis)
            del sites[axis]
    return sites, table


def _rate(rule: Callable[[Hop], Any], hop: Hop) -> float:
    try:
        value = rule(hop)
    except Exception as error:
        raise _refusal(hop, f"raised {type(error).__name__}: {error}") from error
    try:
        number = not isinstance(value, str | bytes | np.complexfloating) and not np.ndim(value)
        rate = float(value) if number else math.nan
    except (TypeError, ValueError, OverflowError):
        rate = math.nan
    if not math.isfinite(rate):
        raise _refusal(hop, f"returned {value!r}, but a rate is one finite number")
    return rate


def _refusal(hop: Hop, what: str) -> ValueError:
    source, target = hop._ends
    state = {source: hop.source, target: hop.target} | hop._state
    return ValueError(
        f"the rule {what}\nThis was for the hop from [source] to (target), with these "
        f"occupations of the sites read:\n{picture(hop._lattice, state, source, target)}"
    )


def too_wide(lattice: Lattice, k: int, sites: list[Site], bound: str = "") -> ValueError:
    """The refusal of a window, whose first two sites are the source and the target."""
    offsets = lattice.position(sites) - lattice.position(sites[0])
    most = max(2, int(math.log(MAX_STATES + 0.5, k + 1)))
    return ValueError(
        f"the rule's window has {bound}{len(sites)} sites, or {(k + 1) ** len(sites):,} states; "
        f"the limit is {MAX_STATES:,} states, or {most} sites for k = {k}. The hop by "
        f"{text(offsets[1])} and its reverse read the sites at {', '.join(map(text, offsets))}"
    )


def picture(lattice: Lattice, state: State, source: Site, target: Site) -> str:
    """The occupations on a grid of Cartesian offsets; in three dimensions, layer by layer."""
    points = lattice.position(list(state)) - lattice.position(min(source, target))
    marks = {source: "[{}]", target: "({})"}
    grid = {
        tuple(float(f"{x:.3g}") for x in point): marks.get(site, "{} ").format(n)
        for point, (site, n) in zip(tidy(points), state.items(), strict=True)
    }
    columns = sorted({point[0] for point in grid})
    lines = [("x =", [f"{x:g} " for x in columns])]
    for row in sorted({point[1:] for point in grid}, key=lambda row: row[::-1], reverse=True):
        label = ", ".join(f"{axis} = {x:g}" for axis, x in zip("yzw", row, strict=False))
        lines.append((label, [grid.get((x, *row), "") for x in columns]))
    width = max(len(label) for label, _ in lines) + 4
    return "\n".join(
        (label.rjust(width) + "".join(cell.rjust(8) for cell in cells)).rstrip()
        for label, cells in lines
    )
