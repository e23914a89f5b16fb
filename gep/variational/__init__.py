"""From a model to bounds on D, by the Varadhan-Spohn formula on the basis of words.

the local operator    bond
the clusters          words, clusters, adaptive
the linear solve      solve, certificate; algebra and rational in exact arithmetic
the public calls      bounds, exact, brackets, with their limits
"""
