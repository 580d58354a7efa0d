"""The mathematical model: components, priors, distributions and structure functions. It does no input or output."""
