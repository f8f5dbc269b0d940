"""Studies: a Grid in, a result out."""
