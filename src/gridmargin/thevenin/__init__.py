"""Thévenin equivalents and stability indices: a matrix in, arrays out."""
