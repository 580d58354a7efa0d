"""Writes and opens the Zarr stores of a results folder."""
