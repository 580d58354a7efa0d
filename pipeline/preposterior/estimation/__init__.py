"""Statistics that several analyses share: standard errors, sample sizes, the optimiser and the sampler."""
