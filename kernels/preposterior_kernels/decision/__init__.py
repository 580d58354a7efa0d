"""Kernels for a partially observed Markov decision process: its policies, their costs, and a bound on those."""
