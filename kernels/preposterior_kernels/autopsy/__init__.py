"""The kernels of the `autopsy` family of analyses."""
