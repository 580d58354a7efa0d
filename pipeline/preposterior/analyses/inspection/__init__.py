"""What one inspection teaches about a component's rates, and how much more monitoring would teach.

The source is Skutlaberg, Huseby and Natvig, "Partial monitoring of multistate systems". A component steps down from its
best state to state 0, and leaves state j at a rate λ ~ Gamma(α, β). The loss of an observation is E[Var(λ | it)], and
its value is the prior variance less the loss.

    settings/                   the study keys and outputs of the four analyses

    posterior.py                the job of `posterior`
    fixed_inspection.py         the job of `inspection`, whose default method runs in `compiled_curves.py`
    critical_level.py           the job of `critical-level`, whose observations of all states are in `system_wide.py`
    random_inspection.py        the jobs of `random-inspection`

    binned.py                   the simulation that the first three jobs share
    method.py                   what it needs of a method: `monte_carlo.py` and `plain.py` are the two methods
    like.py                     what takes the place of a method's own sums for like components
    exact.py                    the first three analyses by quadrature
    exact_random_inspection.py  the fourth by quadrature

    bins.py                     the statistics, for each state found, that every method arrives at
    losses.py                   the losses and values that follow from them
"""
