"""The method `exact`, for exponential lifetimes.

`terms` writes the likelihood as a sum of positive terms that factor over the components. `factors` integrates over one
rate at a time, `posterior` puts the integrals together, and `job` stores them. `gamma_mixture` gives the form that the
source has for the posterior, which is stored too, but from which nothing else is computed.
"""
