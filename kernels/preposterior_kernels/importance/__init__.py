"""The kernels of the `importance` family of analyses."""
