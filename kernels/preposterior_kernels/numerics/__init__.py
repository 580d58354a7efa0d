"""Elementary functions, vector instructions and random numbers that the other kernels share."""
