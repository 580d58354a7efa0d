"""The kernels of the `campaign` family of analyses."""
