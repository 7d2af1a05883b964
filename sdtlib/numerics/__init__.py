"""Trusted linear algebra on arrays: positivity, responses and poles, Gramians, frequency grids and peaks."""
