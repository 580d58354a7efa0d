"""Kernels that evaluate a system's level from its components' states."""
