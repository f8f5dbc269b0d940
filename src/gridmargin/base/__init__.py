"""What every layer shares: errors, array types, results and safe file writing."""
