"""The kernels of the `sensors` family of analyses."""
