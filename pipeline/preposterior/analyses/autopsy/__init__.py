"""The analysis `autopsy`, which learns the lifetimes of components from what is found when systems fail.

The source is Gåsemyr and Natvig, "Bayesian estimation of component lifetimes based on autopsy data". The work passes
through these modules in turn:

    settings, checks             the stage's keys, and what it refuses
    table/                       a user's table → `records.Autopsies`
    records, inputs              all that a fit reads
    circuits, pieces             the ways in which a record can have come about
    evidence                     those as the kernels' arrays
    parameters, likelihood       the prior and the likelihood
    twins, maximum_likelihood    what the records alone determine
    contradicted_priors          the priors that they reject
    sampled, exact/              the two methods that give the posterior
    survival, results            what both methods store
    views, report                how it is shown

No job imports `table`. So a change to how tables are read reruns a fit only if it changes the records.
"""
