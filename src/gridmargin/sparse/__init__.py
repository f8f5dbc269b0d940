"""Sparse linear algebra. Nothing here knows about grids."""
