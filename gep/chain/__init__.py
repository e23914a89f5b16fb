"""From a model to the states of a finite system: geometry, Monte Carlo, master equation, files."""
