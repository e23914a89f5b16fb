import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import gep
from gep import GEP, OpenChain, Ring
from gep.chain import master, stationary
from tests.models import two_gep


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


def product_measure(geometry, tau):
    weight = geometry.model.weights(getattr(geometry, "left", 1))[tau].prod(axis=1)
    return weight / weight.sum()


@pytest.mark.parametrize(
    "geometry",
    [
        Ring(two_gep(1, 1, 1e-8, 1), 9, 9),  # too stiff for the iteration, which is tried first
        Ring(two_gep(1, 1, 1e-16, 1), 5, 5),
        Ring(two_gep(1e-30, 1, 1e20, 1e-5), 6, 7),
        OpenChain(two_gep(1, 1, 1e-16, 1), 7, 1, 1),
        OpenChain(two_gep(1e-12, 1, 1, 1e-12), 7, 0.7, 0.7),
        OpenChain(GEP.site_uniform(10), 3, 1e-14, 1e-14),
    ],
)
def test_stiff_rates_keep_the_digits_of_every_probability(geometry):
    tau, pi = gep.distribution(geometry)
    expected = product_measure(geometry, tau)
    assert_allclose(pi, expected, rtol=1e-12)
    empty = expected @ ((tau[:, 0] == 0) & (tau[:, 1] == 0))
    assert_allclose(gep.solve(geometry).pairs.value[0, 0, 0], empty, rtol=1e-12)


def test_a_stiff_driven_chain_agrees_with_exact_arithmetic():
    chain = OpenChain(two_gep(1, 2.0**-30, 2.0**-60, 1), 4, 2, 0)
    rates = sp.Matrix(master.transitions(chain)[1].toarray()).applyfunc(sp.Rational)
    (exact,) = (rates - sp.diag(*rates * sp.ones(27, 1))).T.to_DM().nullspace().to_list()
    assert_allclose(gep.distribution(chain)[1], [float(x / sum(exact)) for x in exact], rtol=1e-13)


@pytest.mark.parametrize("p20", [1, 1e-3, 1e-6, 1e-9, 1e-16])
@pytest.mark.parametrize("closed", [True, False])
def test_the_iteration_is_right_or_refuses(p20, closed, monkeypatch):
    monkeypatch.setattr(stationary, "QUICK_ELIMINATION", 0)
    monkeypatch.setattr(stationary, "MAX_ELIMINATION", 0)
    model = two_gep(1, 1, p20, 1)
    geometry = Ring(model, 5, 5) if closed else OpenChain(model, 5, 1, 1)
    try:
        tau, pi = gep.distribution(geometry)
    except ValueError as refusal:
        assert "too stiff" in str(refusal) and p20 < 1e-3
    else:
        assert np.abs(pi - product_measure(geometry, tau)).sum() < 1e-7


def test_the_bound_sees_an_error_that_the_residual_hides(monkeypatch):
    ring, solution = Ring(two_gep(1, 1, 1e-6, 1), 5, 5), stationary._shifted_solution
    tau, jumps = master.transitions(ring)
    # Only the slow hop changes the order in which empty and full sites follow each other.
    tilt = np.array(
        [1.001 if [*row[row != 1] // 2][:3] in ([0, 1, 0], [1, 0, 1]) else 1 for row in tau]
    )

    def tilted(matrix, source, *options):
        return solution(matrix, source, *options) * (tilt if np.all(source == 1) else 1)

    monkeypatch.setattr(stationary, "_shifted_solution", tilted)
    pi, bound = stationary._iterated(jumps)
    residual = np.abs(pi @ jumps - pi * jumps.sum(axis=1)).sum()
    assert 100 * residual < np.abs(pi - product_measure(ring, tau)).sum() < bound < np.inf


def test_rates_beyond_floating_point_are_refused():
    with pytest.raises(ValueError, match="too stiff"):
        gep.solve(Ring(two_gep(1, 1, 1e-300, 1), 5, 5))


def test_whole_floats_are_integers():
    model = GEP.site_uniform()
    assert repr(Ring(model, 1e2, 0.07 * 100)) == repr(Ring(model, np.array(100), 7))
    assert OpenChain(model, 1e2, 2 + 4e-16, 0) == OpenChain(model, 100, 2, 0)
    assert gep.stored_run(16.0).geometry.length == 16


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
        (lambda m: OpenChain(m, 8.5, 3, 0), TypeError, "length"),
        (lambda m: OpenChain(m, 10**9, 3, 0), ValueError, "would need"),
        (lambda m: OpenChain(m, 8, 3.5, 0), ValueError, "left"),
        (lambda m: OpenChain(m, 8, 3, np.nan), ValueError, "right"),
        (lambda m: OpenChain(m, 8, 1.5, 0), ValueError, "no product measure"),
        (lambda m: OpenChain("site", 8, 3, 0), TypeError, "model"),
        (lambda m: Ring(m, 4, 13), ValueError, "particles"),
        (lambda m: gep.solve(Ring(m, 4)), ValueError, "particles=None"),
        (lambda m: gep.solve(m), TypeError, "OpenChain or Ring"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(GEP({**GEP.site_uniform(3).rates, (3, 1): 2}))
