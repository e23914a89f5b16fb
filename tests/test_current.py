import numpy as np
import pytest
from numpy.testing import assert_allclose

import gep
from gep import GEP, OpenChain
from tests.models import PARTICLE, reversible, two_gep, worst


@pytest.mark.parametrize("model", [two_gep(0.3, 1, 2, 0.6), reversible(3, 0)])
def test_the_parts_are_those_of_the_definition(model):
    state = gep.solve(OpenChain(model, 6, 1.7, 0.2))
    parts, p = gep.decompose(state), state.occupations.value
    independent = sum(
        rate * (p[:-1, r] * p[1:, s] - p[:-1, s] * p[1:, r]) for (r, s), rate in model.rates.items()
    )
    assert_allclose(parts.mean_field.value, independent, rtol=1e-10)
    assert_allclose(parts.total.value, state.current.value, rtol=1e-10)
    assert_allclose(parts.mu.value, 6 * (state.current.value - independent), rtol=1e-8)
    assert_allclose(parts.x, [1.5 / 6, 2.5 / 6, 3.5 / 6, 4.5 / 6])


def test_the_misanthrope_process_has_no_correlation_current():
    chain = OpenChain(GEP.misanthrope(1, 0.4, 2), 16, 2, 0)
    state = gep.simulate(chain, time=2e7, seed=1)
    parts = gep.decompose(state)
    assert np.abs(parts.mu.value).max() < 1e-12
    assert_allclose(
        parts.diffusivity.value, gep.upper_bound(chain.model, parts.density.value, order=0)
    )
    assert worst(state.correlations, 0) > 50
    assert worst(gep.decompose(gep.stored_run(16)).mu, 0) > 50


def test_the_measured_diffusivity_tends_to_the_bracket_as_one_over_l():
    def bias(length, order):
        parts = gep.decompose(gep.stored_run(length))
        middle = slice(length // 8, -length // 8)
        bound = gep.upper_bound(PARTICLE, parts.density.value[middle], order=order)
        return (parts.diffusivity[middle] - bound).mean()

    assert worst((4 * bias(256, 6) - bias(64, 6)) / 3, 0) < 4
    assert worst((4 * bias(256, 2) - bias(64, 2)) / 3, 0) > 8


def test_bad_input():
    with pytest.raises(TypeError, match="state"):
        gep.decompose(OpenChain(PARTICLE, 4, 2, 0))
    for geometry in (gep.Ring(PARTICLE, 4, 3), OpenChain(PARTICLE, 2, 2, 0)):
        with pytest.raises(ValueError, match="open chain of length 3"):
            gep.decompose(gep.solve(geometry))
    with pytest.raises(ValueError, match="needs a gradient"):
        gep.decompose(gep.solve(OpenChain(PARTICLE, 4, 1, 1))).diffusivity  # noqa: B018
