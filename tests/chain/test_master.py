import numpy as np
import pytest
from numpy.testing import assert_allclose

import gep
from gep import GEP, OpenChain, Ring


def test_simple_exclusion_has_its_exact_profile_and_covariance():
    length, a, b = 9, 0.9, 0.2
    chain = OpenChain(GEP.site_uniform(1), length, a, b)
    tau, pi = gep.distribution(chain)
    i = np.arange(1, length)
    assert_allclose(pi @ tau, a + (b - a) * i / length)
    exact = -((a - b) ** 2) * np.outer(i, length - i) / (length**2 * (length - 1))
    assert_allclose(np.triu(np.cov(tau.T, aweights=pi, ddof=0), 1), np.triu(exact, 1), atol=1e-14)
    state = gep.solve(chain)
    assert_allclose(state.correlations.value[:, 1, 1], np.diag(exact, 1))
    assert_allclose(state.current.value, (a - b) / length)
    assert state.current.error == 0


@pytest.mark.parametrize(
    ("model", "length", "rho"),
    [
        (GEP.particle_uniform(), 2, 0.7),
        (GEP.particle_uniform(), 10, 1.3),  # the iterative solver
        (GEP.site_uniform(3), 5, 1.1),
        (GEP.site_uniform(10), 3, 1e-9),
        (GEP.site_uniform(10), 3, 10 - 1e-9),
    ],
)
def test_equal_reservoirs_give_the_product_measure(model, length, rho):
    tau, pi = gep.distribution(OpenChain(model, length, rho, rho))
    assert_allclose(pi, model.weights(rho)[tau].prod(axis=1), rtol=1e-8)


@pytest.mark.parametrize("length", [2, 3, 10])
def test_the_current_is_the_same_through_both_reservoirs(length):
    chain = OpenChain(GEP({(1, 0): 0.02, (1, 1): 3, (2, 0): 1, (2, 1): 2**0.5}), length, 0.4, 1.7)
    state, (alpha, gamma, beta, delta) = gep.solve(chain), chain.boundary_rates
    first, last = state.occupations.value[[0, -1]]
    assert state.current.value < 0
    assert_allclose(
        [first @ (alpha - gamma), last @ (beta - delta)], state.current.value, rtol=1e-9
    )
    assert state.pairs.shape == state.correlations.shape == (length - 2, 3, 3)


def test_gamma_and_kappa_measure_the_distance_from_local_equilibrium():
    model = GEP.particle_uniform()
    level, driven = (gep.solve(OpenChain(model, 7, 1.5, right)) for right in (1.5, 0))
    assert_allclose(level.gamma.value, 0, atol=1e-14)
    assert_allclose(level.kappa.value, 0, atol=1e-13)
    rho = driven.density.value
    expected = -7 * driven.gamma.value / np.sqrt(1 + rho * (2 - rho))  # to first order in Γ
    assert_allclose(driven.kappa.value, np.outer(expected, [1, -2, 1]), rtol=0.02)
    with pytest.raises(ValueError, match="k = 2"):
        gep.solve(OpenChain(GEP.site_uniform(3), 3, 3, 0)).gamma  # noqa: B018


def test_a_ring_has_the_product_measure_at_fixed_number():
    model = GEP.particle_uniform(3)
    tau, pi = gep.distribution(Ring(model, 5, 7))
    weight = model.weights(1)[tau].prod(axis=1)
    assert set(tau.sum(axis=1)) == {7}
    assert len(tau) == 155
    assert_allclose(pi, weight / weight.sum())
    assert_allclose(gep.solve(Ring(model, 60, 2)).density.value, 2 / 60)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("length", [4, 9])
def test_scaling_the_rates_scales_only_the_current(scale, length):
    model = GEP.particle_uniform()
    scaled = GEP({pair: scale * rate for pair, rate in model.rates.items()})
    one, other = (gep.solve(OpenChain(m, length, 1.8, 0.1)) for m in (model, scaled))
    assert_allclose(other.pairs.value, one.pairs.value, rtol=1e-9)
    assert_allclose(other.current.value, scale * one.current.value, rtol=1e-9)


def test_without_pair_creation_low_densities_are_simple_exclusion():
    model = GEP({(1, 0): 1, (1, 1): 0, (2, 0): 1, (2, 1): 1})
    assert_allclose(gep.solve(OpenChain(model, 4, 0.8, 0)).density.value, [0.6, 0.4, 0.2])


@pytest.mark.parametrize("method", [gep.solve, lambda g: gep.simulate(g, time=1e6, seed=1)])
def test_several_steady_states_are_refused(method):
    jamming = GEP({(1, 0): 1, (1, 1): 1, (2, 0): 0, (2, 1): 1})
    for geometry in (
        OpenChain(jamming, 6, 2, 0),
        Ring(jamming, 6, 4),
        Ring(GEP({(1, 0): 0}), 4, 1),
    ):
        with pytest.raises(ValueError, match="no unique steady state"):
            method(geometry)


@pytest.mark.parametrize(
    "geometry",
    [
        OpenChain(GEP.site_uniform(), 15, 2, 0),
        OpenChain(GEP.site_uniform(), 10**6, 2, 0),
        Ring(GEP.site_uniform(), 17, 17),
        Ring(GEP.site_uniform(), 10**6, 10**6),
        Ring(GEP.site_uniform(), 10**6, 0),
    ],
)
def test_too_many_configurations_are_refused(geometry):
    with pytest.raises(ValueError, match="would need"):
        gep.solve(geometry)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: OpenChain(m, 1, 3, 0), ValueError, "length must be at least 2"),
        (lambda m: OpenChain(m, 8.0, 3, 0), TypeError, "length"),
        (lambda m: OpenChain(m, 10**9, 3, 0), ValueError, "would need"),
        (lambda m: OpenChain(m, 8, 3.5, 0), ValueError, "left"),
        (lambda m: OpenChain(m, 8, 3, np.nan), ValueError, "right"),
        (lambda m: OpenChain(m, 8, 1.5, 0), ValueError, "no product measure"),
        (lambda m: OpenChain("site", 8, 3, 0), TypeError, "model"),
        (lambda m: Ring(m, 4, 13), ValueError, "particles"),
        (lambda m: gep.solve(Ring(m, 4)), ValueError, "particles=None"),
        (lambda m: gep.solve(m), TypeError, "OpenChain or a Ring"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(GEP({**GEP.site_uniform(3).rates, (3, 1): 2}))
