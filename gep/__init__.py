"""Transport coefficients and steady states of generalized exclusion processes."""

from .chain.estimate import Estimate
from .chain.evolution import evolve
from .chain.geometry import OpenChain, Ring
from .chain.master import distribution, solve
from .chain.montecarlo import simulate
from .chain.state import SteadyState, load, merge
from .chain.stored import stored_lengths, stored_run
from .model import GEP
from .variational import exact_bound, exact_minimiser, lower_bound, minimiser, upper_bound

__all__ = [
    "GEP",
    "Estimate",
    "OpenChain",
    "Ring",
    "SteadyState",
    "distribution",
    "evolve",
    "exact_bound",
    "exact_minimiser",
    "load",
    "lower_bound",
    "merge",
    "minimiser",
    "simulate",
    "solve",
    "stored_lengths",
    "stored_run",
    "upper_bound",
]
