import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from llvmlite.binding import get_host_cpu_features
from numpy.testing import assert_allclose, assert_array_equal

import gep
from gep import GEP, OpenChain, Ring
from gep.chain import montecarlo
from gep.chain.dynamics import Dynamics
from tests.models import PARTICLE, two_gep, worst

CHAIN = OpenChain(PARTICLE, 8, 2, 0)


def random_rates(k):
    rng = np.random.default_rng(k)
    return GEP({(r, s): rng.uniform(0.2, 2) for r in range(1, k + 1) for s in range(k)})


@pytest.mark.parametrize(
    "geometry",
    [
        CHAIN,
        OpenChain(two_gep(0.3, 0.3, 0.6, 0.6), 5, 0.4, 1.7),
        OpenChain(GEP.site_uniform(), 6, 1.6, 0.3),
        OpenChain(two_gep(sp.sqrt(2), 0.3, np.pi, 1), 6, 1.5, 0.2),
        OpenChain(random_rates(2), 2, 1.5, 0.2),
        OpenChain(two_gep(0, 1, 1, 1), 5, 2, 0.5),
        OpenChain(two_gep(1, 0, 1, 2), 5, 2, 0),
        OpenChain(two_gep(1, 0.005, 1, 1), 4, 1.2, 0.9),  # a rate below 1/64 of the largest
        OpenChain(random_rates(1), 9, 0.9, 0.2),
        OpenChain(GEP.particle_uniform(3), 5, 2.2, 1),
        OpenChain(random_rates(3), 5, 3, 0),
        OpenChain(GEP.site_uniform(10), 3, 6, 3),
        OpenChain(GEP.site_uniform(13), 3, 8, 5),
        Ring(random_rates(3), 5, 7),
        Ring(random_rates(13), 3, 20),
        Ring(PARTICLE, 3, 3),
        Ring(GEP.site_uniform(), 4, 4),
    ],
    ids=lambda g: f"{type(g).__name__}-k{g.model.k}-L{g.length}",
)
def test_simulation_agrees_with_the_master_equation(geometry):
    state, exact = gep.simulate(geometry, time=1e7, seed=2), gep.solve(geometry)
    for name in ("density", "occupations", "pairs", "correlations", "current"):
        assert worst(getattr(state, name), getattr(exact, name).value) < 5, name


def test_a_rate_wrong_by_one_percent_is_rejected():
    state = gep.simulate(CHAIN, time=4e8, seed=2)
    wrong = gep.solve(OpenChain(two_gep(1, 1.01, 2, 2), 8, 2, 0))
    assert worst(state.occupations, wrong.occupations.value) > 10


def test_equal_reservoirs_give_the_product_measure():
    model = two_gep(0.4, 1.3, 0.7, 1)
    state = gep.simulate(OpenChain(model, 30, 0.8, 0.8), time=1e7, seed=3)
    w = model.weights(0.8)
    assert worst(state.pairs, np.outer(w, w)) < 5
    for vanishing in (state.gamma, state.kappa, state.correlations, state.current):
        assert worst(vanishing, 0) < 5


def test_simple_exclusion_has_its_exact_profile_and_covariance():
    length, i = 20, np.arange(1, 20)
    state = gep.simulate(OpenChain(GEP.site_uniform(1), length, 1, 0), time=1e7, seed=4)
    covariance = -i[:-1] * (length - i[1:]) / (length**2 * (length - 1))
    assert worst(state.density, 1 - i / length) < 5
    assert worst(state.correlations[:, 1, 1], covariance) < 5
    assert worst(state.correlations[:, 1, 1], 0) > 50


@pytest.mark.parametrize("model", [PARTICLE, two_gep(0.7, 1.3, 2**0.5, 0.4)])
def test_deviations_over_errors_have_unit_spread(model):
    def observables(state):
        nonlinear = state.density[0] / state.density[-1]
        antisymmetric = state.correlations[:, 2, 1] - state.correlations[:, 1, 2]
        return np.stack(
            [state.current, state.density.mean(), state.gamma[2], nonlinear, antisymmetric.mean()]
        )

    chain, seeds, streams = OpenChain(model, 7, 1.8, 0.1), 120, 16
    exact = observables(gep.solve(chain)).value
    runs = [gep.simulate(chain, time=2e5, seed=s, streams=streams, workers=1) for s in range(seeds)]
    z = np.array([(found.value - exact) / found.error for found in map(observables, runs)])
    student, error = np.sqrt((streams - 1) / (streams - 3)), 1.2 / np.sqrt(2 * seeds)
    assert_allclose(z.std(axis=0), student, atol=3.5 * error)
    assert_allclose(z.mean(axis=0), 0, atol=3.5 * student / np.sqrt(seeds))
    # Control: adding the errors of the sites as if they were independent understates the error.
    naive = [
        (r.density.mean().value - exact[1]) * 6 / np.hypot.reduce(r.density.error) for r in runs
    ]
    assert np.std(naive) > student + 3.5 * error


def test_one_seed_gives_the_same_bits_on_any_number_of_workers():
    one, three = (gep.simulate(CHAIN, time=1e6, seed=5, workers=n).pairs for n in (1, 3))
    assert_array_equal([one.value, one.error], [three.value, three.error])
    assert not np.array_equal(one.value, gep.simulate(CHAIN, time=1e6, seed=6).pairs.value)


def test_a_run_without_a_seed_records_one():
    state = gep.simulate(CHAIN, time=1e5)
    assert gep.simulate(CHAIN, time=1e5, seed=state.seed).current.value == state.current.value
    assert 1e5 <= state.time < 1.1e5


@pytest.mark.parametrize("seed", [np.random.default_rng(1), np.random.SeedSequence(1), 1e3])
def test_other_seeds_are_recorded_as_an_integer_that_repeats_the_run(seed, tmp_path):
    gep.simulate(CHAIN, time=1e5, seed=seed, streams=16.0, workers=-1).save(tmp_path / "run")
    state = gep.load(tmp_path / "run")
    again = gep.simulate(CHAIN, time=1e5, seed=state.seed, streams=16)
    assert (type(state.seed), state.current.value) == (int, again.current.value)
    one = gep.evolve(CHAIN, start=np.arange(7) < 3, times=1, seed=seed)
    other = gep.evolve(CHAIN, start=[1, 1, 1, 0, 0, 0, 0], times=1, seed=one.seed)
    assert_array_equal(one.density.value, other.density.value)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaling_the_rates_only_rescales_the_clock(scale):
    scaled = OpenChain(two_gep(scale, scale, 2 * scale, 2 * scale), 8, 2, 0)
    one, other = (
        gep.simulate(CHAIN, time=1e6, seed=1),
        gep.simulate(scaled, time=1e6 / scale, seed=1),
    )
    assert_array_equal(other.pairs.value, one.pairs.value)
    assert_allclose(
        [other.time * scale, other.current.value / scale], [one.time, one.current.value]
    )


@pytest.mark.filterwarnings("ignore:.*every sample had")
@pytest.mark.parametrize("rho", [0, 1e-9, 10 - 1e-9, 10])
def test_k_10_next_to_the_ends(rho):
    state = gep.simulate(OpenChain(GEP.site_uniform(10), 4, rho, rho), time=1e5, seed=1)
    assert_allclose(state.density.value, rho, atol=1e-3)
    assert np.isfinite(state.kappa.error).all()


@pytest.mark.parametrize("time", [10, 5e-324])
def test_a_short_run_says_how_long_it_must_be(time):
    with pytest.warns(UserWarning, match="Use time >= ") as caught:
        gep.simulate(CHAIN, time=time, seed=1)
    enough = float(str(caught[0].message).split()[-1])
    with np.testing.assert_no_warnings():
        gep.simulate(CHAIN, time=enough, seed=1)


@pytest.mark.parametrize("ends", [(1e-9, 0), (2, 2 - 1e-9)])
def test_a_run_that_sees_no_hop_warns(ends):
    with pytest.warns(UserWarning, match="every sample had .* Use time >= .*e.1[12]"):
        gep.simulate(OpenChain(PARTICLE, 8, *ends), time=1e5, seed=1)


def test_a_short_burn_in_is_predicted_and_detected():
    with pytest.warns(UserWarning, match="Use burn_in >= ") as caught:
        gep.simulate(OpenChain(PARTICLE, 32, 2, 0), time=1e6, seed=1, burn_in=0)
    assert ["remembers" in str(w.message) for w in caught] == [True, False]
    assert "drifting" in str(caught[1].message)


@pytest.mark.filterwarnings("ignore:.*time = 100000 is too short")
def test_a_mode_too_slow_to_resolve_is_not_overlooked():
    with pytest.warns(UserWarning, match=r"relaxation time near .*e\+1\d"):
        gep.simulate(Ring(two_gep(1, 1, 1e-16, 1), 5, 5), time=1e5, seed=1, burn_in=1e3)


@pytest.mark.filterwarnings("ignore:the error bars", "error:this run")
def test_a_long_burn_in_is_announced(monkeypatch):
    monkeypatch.setattr(montecarlo, "monotonic", itertools.count().__next__)  # a second a slice
    with pytest.raises(UserWarning, match=r"about \d+ hours, and 99.9% .*burn-in.*shorter length"):
        gep.simulate(OpenChain(PARTICLE, 2000, 2, 0), time=1e6, seed=1, workers=1)


@pytest.mark.parametrize(
    ("burn_in", "pace", "expected"),
    [(900, 10, ["this run will take about 26 minutes, and 90%"]), (900, 1000, []), (50, 10, [])],
)
def test_the_forecast_follows_the_pace(burn_in, pace, expected, monkeypatch, recwarn):
    monkeypatch.setattr(montecarlo, "monotonic", itertools.count().__next__)
    forecast = montecarlo._Forecast(montecarlo.Plan(Dynamics(CHAIN), 1, 16, burn_in, 100), 0)
    for second in range(10):
        forecast.update(400 + pace * second)
    assert [str(w.message).split(" of it")[0] for w in recwarn] == expected


def test_progress_goes_to_stderr(capsys):
    gep.simulate(CHAIN, time=1e5, seed=1)
    assert capsys.readouterr() == ("", "")
    gep.simulate(CHAIN, time=1e5, seed=1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"time": 0}, ValueError, "time must be positive"),
        ({"time": np.inf}, ValueError, "time must be finite"),
        ({"time": np.nan}, ValueError, "time"),
        ({"time": "1e6"}, TypeError, "time"),
        ({"time": 1e300}, ValueError, "time = 1e.300 would need"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": 1.5}, TypeError, "seed"),
        ({"burn_in": -1}, ValueError, "burn_in"),
        ({"streams": 1}, ValueError, "streams"),
        ({"workers": 0}, ValueError, "workers"),
        ({"executor": 4}, TypeError, "executor"),
        ({"seed": None, "checkpoint": "run"}, ValueError, "needs a seed"),
        ({"geometry": OpenChain(PARTICLE, 10**6, 2, 0)}, ValueError, "GB"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        gep.simulate(**{"geometry": CHAIN, "time": 1e6, "seed": 1} | options)


@pytest.mark.skipif(not get_host_cpu_features().get("avx2"), reason="needs AVX2")
@pytest.mark.parametrize(("cpu", "by_tables"), [("haswell", True), ("x86-64", False)])
def test_other_cpus_give_the_same_bits_and_compile_only_the_rules_in_use(cpu, by_tables):
    chains = [CHAIN, Ring(GEP.site_uniform(4), 5, 9)]
    code = f"""
from numba.core.registry import cpu_target
from gep import *
from gep.chain import bitwise, lanes
print([simulate(chain, time=1e5, seed=1).pairs.value.tolist() for chain in {chains}])
print([name for name, kernel in bitwise.KERNELS.items() if kernel.signatures])
print(lanes._counts_by_tables(cpu_target.target_context.codegen()))
"""
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    found = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    pairs = [gep.simulate(chain, time=1e5, seed=1).pairs.value.tolist() for chain in chains]
    assert found.splitlines() == [str(pairs), "['particle-uniform', 'any k']", str(by_tables)]
