"""What earlier notebooks import, beyond the public names. Readers still have them."""

from importlib import import_module

import pytest

USED = {
    "book": "BLACK BLUE COLOURS GREEN GREY ORANGE PINK RED SKY Sketch binned check extrapolated "
    "figure glue line pair_panels points same scientific show solve_torus table tex "
    "transport_table",
    "book.verdicts.bulk": "rows",
    "book.verdicts.limits": "rows",
    "book.verdicts.open_chain": "rows",
    "chain.dynamics": "MAX_BYTES",
    "chain.geometry": "MAX_LENGTH",
    "chain.master": "MAX_ENTRIES MAX_STATES",
    "chain.montecarlo": "MAX_STREAMS",
    "model": "MAX_K",
    "variational.exact": "MAX_UNKNOWNS",
    "variational.limits": "MAX_K MAX_MEMORY MAX_MINIMISER MAX_ORDER memory unknowns",
}


@pytest.mark.parametrize(("module", "names"), USED.items())
def test_the_names_are_still_there(module, names):
    assert set(names.split()) <= set(dir(import_module(f"gep.{module}")))
