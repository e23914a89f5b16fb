"""Transport coefficients and steady states of generalized exclusion processes."""

from .model import GEP

__all__ = ["GEP"]
