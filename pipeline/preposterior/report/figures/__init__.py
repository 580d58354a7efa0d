"""The kit from which figures are drawn."""
