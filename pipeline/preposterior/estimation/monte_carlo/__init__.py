"""Estimates a mean from replicates of a simulation, with its standard error."""
