import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import quad
from scipy.sparse.linalg import spsolve

import gep
from gep import GEP, OpenChain, hydrodynamics
from tests.models import PARTICLE, reversible, two_gep, worst

CHAIN = OpenChain(PARTICLE, 64, 2, 0)
X = np.array([0, 0.013, 0.3, 0.5, 0.77, 0.999, 1])


@pytest.mark.parametrize(("order", "current"), [(0, 2.570796), (2, 2.549570), (3, 2.548709)])
def test_reference_currents(order, current):
    assert_allclose(hydrodynamics(CHAIN, order=order).current, current, atol=5e-7)


@pytest.mark.parametrize("model", [PARTICLE, two_gep(1, 1e-3, 1, 2), two_gep(0, 1, 2, 1)])
def test_the_profile_agrees_with_quadrature(model):
    theory = hydrodynamics(OpenChain(model, 8, 0, 1.9), order=2)
    for x in (0.2, 0.6, 1):
        area, _ = quad(lambda rho: gep.upper_bound(model, rho, order=2), 0, theory.density(x))
        assert_allclose(area, -x * theory.current, rtol=1e-8)


@pytest.mark.parametrize(("k", "a", "b"), [(1, 1, 0), (1, 0.2, 0.9), (3, 3, 0.5)])
def test_exclusion_has_its_exact_covariance(k, a, b):
    theory = hydrodynamics(OpenChain(GEP.partial_exclusion(k), 8, a, b), order=2)
    x, y = np.meshgrid(X, X)
    exact = -((a - b) ** 2) / k * np.minimum(x, y) * (1 - np.maximum(x, y))
    assert_allclose(theory.covariance(x, y), exact, atol=1e-4)
    assert_allclose(theory.density(X), a + (b - a) * X, atol=1e-12)


@pytest.mark.parametrize("model", [PARTICLE, two_gep(0, 1, 2, 1)])
def test_the_covariance_agrees_with_plain_finite_differences(model):
    theory, n = hydrodynamics(OpenChain(model, 8, 2, 0.4), order=3), 200
    x = np.linspace(0, 1, n + 1)
    rho = theory.density(x)
    d = gep.upper_bound(model, rho, order=3)
    second = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n - 1, n - 1)) * d[1:-1]
    source = -n * np.diag(np.diff(model.compressibility(rho) * d, 2))
    plain = spsolve(sparse.kronsum(second, second).tocsc(), source.ravel()).reshape(n - 1, -1)
    assert_allclose(theory.covariance(x[1:-1, None], x[1:-1]), plain, atol=1e-4)


@pytest.mark.parametrize(
    "chain",
    [
        CHAIN,
        OpenChain(two_gep(0, 1, 2, 1), 8, 0.1, 2),
        OpenChain(reversible(3, 1), 8, 0.4, 3),
        OpenChain(GEP.particle_uniform(10), 8, 10, 0),
    ],
    ids=lambda chain: f"k{chain.model.k}",
)
def test_sum_rules_and_the_correlation_current(chain):
    theory, p = hydrodynamics(chain, order=4 - chain.model.k // 5), chain.model.rate_table
    kappa, phi = theory.kappa(X), theory.phi(X)
    for total in (kappa.sum(1), kappa @ np.arange(len(p)), phi.sum(1), phi.sum(2)):
        assert_allclose(total, 0, atol=1e-9)
    assert_allclose(np.sum(phi * (p - p.T), axis=(1, 2)), theory.mu(X), atol=1e-8)
    assert np.abs(theory.mu(X)).max() > 1e-3


def test_reversed_equal_and_rescaled_reservoirs():
    forth, back = (hydrodynamics(OpenChain(PARTICLE, 8, *ends)) for ends in ((2, 0), (0, 2)))
    assert_allclose(back.current, -forth.current)
    assert_allclose(back.phi(1 - X), forth.phi(X).mT, atol=1e-4)
    fast = hydrodynamics(OpenChain(two_gep(1e12, 1e12, 2e12, 2e12), 8, 2, 0))
    assert_allclose([fast.current / 1e12, fast.omega(0.5)], [forth.current, forth.omega(0.5)])
    for rho in (0, 0.7, 2):
        level = hydrodynamics(OpenChain(PARTICLE, 8, rho, rho))
        assert (level.current, level.density(0.3), level.mu(0.3)) == (0, rho, 0)
        assert_allclose(level.phi(X), 0, atol=1e-9)


def test_large_k_and_reservoirs_at_which_d_vanishes():
    assert hydrodynamics(OpenChain(GEP.site_uniform(30), 5, 0, 1)).order == 0
    still = hydrodynamics(OpenChain(two_gep(0, 1, 2, 1), 5, 0, 0), order=2)
    assert still.density(0.5) == still.current == np.abs(still.phi(0.5)).max() == 0


def test_the_default_order_is_within_the_stated_accuracy():
    default, higher = hydrodynamics(CHAIN), hydrodynamics(CHAIN, order=9)
    assert_allclose(default.phi(X), higher.phi(X), atol=1e-5)
    assert_allclose(
        default.phi(0.5)[[0, 1, 2, 2], [0, 2, 1, 2]], [-0.115, 0.059, 0.022, -0.187], atol=6e-4
    )


def test_a_second_model_with_intermediate_reservoirs_matches_its_simulation():
    """Two lengths cancel the next order in 1 / L."""
    model = two_gep(2, 1.5, 1, 1)
    theory = hydrodynamics(OpenChain(model, 8, 0.3, 1.6))

    def residuals(length):
        state = gep.simulate(OpenChain(model, length, 0.3, 1.6), time=1e8, seed=length)
        sites, middle = np.arange(1, length) / length, slice(length // 4, 3 * length // 4 - 1)
        phi = theory.phi(sites[middle] + 0.5 / length).mean(0)
        measured = length * state.correlations[middle].mean(0)
        kappa = (state.kappa[middle] - theory.kappa(sites[middle])).mean(0)
        omega = (length * state.gamma[middle] - theory.omega(sites[middle])).mean()
        return measured - phi, kappa, omega, measured - (phi + phi.T) / 2

    *limits, without_tilt = (2 * b - a for a, b in zip(residuals(32), residuals(64), strict=True))
    assert max(worst(limit, 0) for limit in limits) < 4
    assert worst(without_tilt, 0) > 20


def test_shapes_and_bad_input():
    theory = hydrodynamics(CHAIN, order=2)
    assert {type(f(0.5)) for f in (theory.density, theory.mu, theory.omega)} == {float}
    assert (theory.kappa([[0.5]]).shape, theory.phi([0.5, 1]).shape) == ((1, 1, 3), (2, 3, 3))
    for call, error, message in [
        (lambda: theory.density(1.5), ValueError, r"x must lie in \[0, 1\]"),
        (lambda: theory.covariance(0.5, np.nan), ValueError, "y must lie"),
        (lambda: hydrodynamics(CHAIN, order=40), ValueError, "would need"),
        (lambda: hydrodynamics(gep.Ring(PARTICLE, 4)), TypeError, "OpenChain"),
        (lambda: hydrodynamics(OpenChain(two_gep(1, 0, 1, 1), 4, 2, 0)), ValueError, "Appendix A"),
        (lambda: hydrodynamics(OpenChain(reversible(1, 0), 4, 1, 0)).omega(0), ValueError, "k = 2"),
    ]:
        with pytest.raises(error, match=message):
            call()
