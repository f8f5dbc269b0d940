"""The grid: its tables, their checks, its islands and its admittance matrix."""
