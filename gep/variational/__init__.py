"""From a model to bounds on D, by the Varadhan-Spohn formula on the basis of words.

the local operator    bond
the clusters          words, clusters, adaptive
the linear solve      solve, certificate; algebra and rational in exact arithmetic
the public calls      bounds, exact, brackets, with their limits
"""

from .bounds import Minimiser, lower_bound, minimiser, upper_bound
from .exact import exact_bound, exact_minimiser

__all__ = ["Minimiser", "exact_bound", "exact_minimiser", "lower_bound", "minimiser", "upper_bound"]
