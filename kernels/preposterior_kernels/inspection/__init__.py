"""The kernels of the `inspection` family of analyses."""
