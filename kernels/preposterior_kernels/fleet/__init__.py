"""The kernels of the `fleet` family of analyses."""
