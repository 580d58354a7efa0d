"""Keeps the results and the sums of jobs between runs."""
