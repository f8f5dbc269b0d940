"""Readers: a file in, a Grid out."""
