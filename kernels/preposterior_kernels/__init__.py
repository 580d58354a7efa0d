"""The Numba kernels of preposterior, which take arrays and return arrays. They are private to that package.

Kernels check neither their arguments nor their indices. `jit` explains the decorators that compile them.
"""
