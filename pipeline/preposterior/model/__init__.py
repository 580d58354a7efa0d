"""Components, priors, distributions and structure functions. No input or output."""
