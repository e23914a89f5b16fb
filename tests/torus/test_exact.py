"""The small torus against published values, closed forms, and a solve in the frame of the tag."""

from itertools import combinations, product

import numpy as np
import pytest

import gep
from gep.torus.exact import solve_torus

SQUARE = gep.LatticeGas("square")
# The trace with 0 to 8 other particles: Dabaghi, Ehrlacher and Strössner, arXiv:2204.03943.
PUBLISHED = [2, 1.67860, 1.37191, 1.08320, 0.81397, 0.56856, 0.34938, 0.15909, 0]


def in_the_frame_of_the_tag(others):
    sites = list(product(range(3), repeat=2))[1:]
    states = {frozenset(c): i for i, c in enumerate(combinations(sites, others))}
    rows, steps = [], []
    for state, (dx, dy) in product(states, [(1, 0), (0, 1)]):
        moves = [(state - {(x, y)} | {((x + dx) % 3, (y + dy) % 3)}, 0) for x, y in state]
        moves.append((frozenset(((x - dx) % 3, (y - dy) % 3) for x, y in state), dx))
        for after, step in moves:
            if after in states:  # or else two particles met
                rows.append(np.eye(len(states))[states[after]] - np.eye(len(states))[states[state]])
                steps.append(step)
    g = np.linalg.lstsq(rows, steps)[0]
    return np.sum((rows @ g - steps) ** 2) / len(states)


def test_three_by_three():
    ours = [solve_torus(SQUARE, size=3, particles=n).self_diffusivity for n in range(1, 10)]
    assert ours[:8] == pytest.approx([in_the_frame_of_the_tag(n) for n in range(8)], rel=1e-12)
    # Two of the published values, which come from a minimisation, lie a little above the minimum.
    excess = np.array(PUBLISHED) - 2 * np.array(ours)
    assert np.flatnonzero(abs(excess) > 5e-6).tolist() == [1, 3]
    assert 0 < excess[1] < excess[3] < 5e-4


def test_closed_forms():
    single_file = solve_torus(gep.GEP.site_uniform(1), size=10, particles=4)
    assert single_file.self_diffusivity == pytest.approx((10 - 4) / (4 * 9))
    assert solve_torus(gep.LatticeGas("honeycomb"), 0.3, size=2).diffusivity == pytest.approx(3 / 4)
    gas = gep.LatticeGas("triangular", lambda hop: hop.common.count(0))
    assert solve_torus(gas, 0.3, size=3).diffusivity == pytest.approx(3 * 0.7)


def test_rings_approach_the_bracket():
    model = gep.GEP.site_uniform()
    limit = gep.diffusivity(model, 1, tol=1e-7).value
    short, long = (abs(solve_torus(model, 1, size=n).diffusivity - limit) for n in (4, 8))
    assert long < short / 16 < 3e-3


def test_refusals():
    with pytest.raises(ValueError, match=r"2\^25 configurations"):
        solve_torus(SQUARE, 0.5, size=5)
    with pytest.raises(ValueError, match="one of rho and particles"):
        solve_torus(SQUARE, size=3)
