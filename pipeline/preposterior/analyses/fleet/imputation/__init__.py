"""Fills the gaps in a fleet's measured values."""
