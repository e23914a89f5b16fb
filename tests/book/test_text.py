"""The helpers that the pages' checks rest on can fail."""

import numpy as np
import pytest
import sympy as sp

from gep.book import check, glue, same, scientific, table, tex

x = sp.Symbol("x", positive=True)


@pytest.mark.parametrize("holds", [False, sp.false, [True, False], np.arange(3) < 2])
def test_a_false_claim_stops_the_page(holds):
    with pytest.raises(AssertionError, match="the claim"):
        check("the claim", holds)


@pytest.mark.parametrize("holds", [0.3, "yes", [], np.array([], bool), iter([False]), x])
def test_what_is_merely_truthy_is_no_proof(holds):
    with pytest.raises(TypeError, match="booleans"):
        check("the claim", holds)


def test_same_sees_through_form_and_not_through_small_differences():
    assert same((1 - x**2) / (1 + x), 1 - x)
    assert same(sp.log(x**2), 2 * sp.log(x))
    assert not same(x, x + sp.Rational(1, 10**30))


def test_unformatted_floats_are_refused():
    with pytest.raises(TypeError, match="digits"):
        glue(value=0.1)


def test_a_ragged_table_is_refused():
    with pytest.raises(ValueError, match="2 cells"):
        table(["a", "b"], [[1]])


def test_typesetting():
    assert tex(x**2 + 3 * x + 2) == "2 + 3 x + x^{2}"
    assert tex(x - 1) == "x - 1"
    assert scientific(9.96e-6) == r"$1.0\times10^{-5}$"
