"""Simulates a fleet's records afresh, event by event, at the same visits and with the same jobs.

A visit that the likelihood takes as given keeps its state. A unit that enters an exact state is recorded at that
moment, and has no later records.
"""

from dataclasses import replace

import numpy as np

from preposterior.analyses.fleet.likelihood.intervals import as_own_units, intervals_of
from preposterior.fits.fitted_model import Fleet, ParameterValues
from preposterior.fits.histories import NONE, Histories
from preposterior.fits.visits import Visits
from preposterior.model.chain import ends_array
from preposterior_kernels.fleet.events import START


def simulate_visits(fleet: Fleet, truth: ParameterValues, generator: np.random.Generator) -> Visits:
    """Return new records like the fleet's, under these parameters."""
    from preposterior_kernels.fleet.simulation import GONE, follow_histories

    model = fleet.model
    visits = fleet.visits
    if model.likelihood == "marginal":
        # That likelihood takes each visit to be of another unit.
        pairs = simulate_visits(as_own_units(fleet, intervals_of(fleet)), truth, generator)
        return replace(visits, reading=pairs.reading[1::2])

    histories = Histories(model, visits)
    events = histories.events
    ratios = np.exp(visits.covariates.profiles @ truth.effects.T)
    states, ages = follow_histories(
        generator,
        ends_array(model.chain.moves),
        model.maintenance_matrices(truth.repairs),
        model.reading_matrices(truth.misreads),
        truth.first_shares,
        model.is_exact,
        events.is_first,
        events.age,
        events.kind,
        events.state,
        truth.rates[histories.regime] * ratios[histories.profile],
    )
    is_given = (events.kind == START) & (events.visit != NONE)
    states = np.where(is_given, events.state, states)
    is_record = states != GONE

    is_entry = ages < events.age
    last_age = np.full(len(visits.unit_labels), np.inf)
    last_age[events.unit[is_entry]] = ages[is_entry]
    readings = states[is_record].astype(float)
    return replace(visits, unit=events.unit[is_record], age=ages[is_record], reading=readings).until(last_age)
