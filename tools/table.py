"""Compute the table of D and σ that the book offers for download: `make table`."""

from __future__ import annotations

import math

import numpy as np

import gep
from gep.book.data import TRANSPORT_TABLE

# Site-uniform rates need far more words for the same width.
MODELS = {
    "particle-uniform": (gep.GEP.particle_uniform(), 9e-11),
    "site-uniform": (gep.GEP.site_uniform(), 9e-10),
}
UNIT = 10**12  # the bounds are rounded outwards to twelve decimals


def main() -> None:
    rho, lines = np.arange(41) / 20, ["rates,rho,D_lower,D_upper,sigma_lower,sigma_upper"]
    for name, (model, tol) in MODELS.items():
        d = gep.diffusivity(model, rho, tol=tol, max_seconds=600, max_memory=4e9)
        if not d.converged.all():
            raise SystemExit(f"the brackets for {name} rates did not close; the table is unchanged")
        for i, twice_chi in enumerate(2 * model.compressibility(rho)):
            bounds = _outwards(d.lower[i], d.upper[i])
            bounds += _outwards(
                twice_chi * d.lower[i] * (1 - 1e-14), twice_chi * d.upper[i] * (1 + 1e-14)
            )
            lines.append(",".join([name, f"{rho[i]:.2f}", *bounds]))
    TRANSPORT_TABLE.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _outwards(lower: float, upper: float) -> list[str]:
    return [f"{units / UNIT:.12f}" for units in (math.floor(lower * UNIT), math.ceil(upper * UNIT))]


if __name__ == "__main__":
    main()
