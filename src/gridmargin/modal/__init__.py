"""Small-signal analysis: a descriptor system in; modes and responses out."""
