"""The open chain in the limit of large L: its profile, its current and its 1 / L correlations."""
