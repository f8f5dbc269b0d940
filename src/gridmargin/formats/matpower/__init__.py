"""MATPOWER cases: `.m` files, which are parsed and never run, and their matrices."""
