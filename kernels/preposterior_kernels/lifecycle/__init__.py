"""Kernels for the life cycles of components that step down from new."""
