"""Simulates a fleet's records afresh, event by event, at the same visits and with the same jobs.

A visit that the likelihood takes as given keeps its state. A unit that enters an exact state is recorded at that
moment, and has no later records.
"""

from dataclasses import replace

import numpy as np

from preposterior.analyses.fleet.hidden_markov import HiddenMarkovPanel
from preposterior.analyses.fleet.histories import NONE
from preposterior.analyses.fleet.matrices import (
    exact_flags,
    generator_matrices,
    maintenance_matrices,
    move_positions,
    reading_matrices,
    states_at,
)
from preposterior.analyses.fleet.panel import Panel
from preposterior.analyses.fleet.parameters import ParameterValues
from preposterior.analyses.fleet.visits import Visits
from preposterior_kernels.fleet.events import START

# The kernel takes this in place of a first state, for an interval that carries on from the one before it.
_CARRY_ON = -1


def simulate_visits(panel: Panel, truth: ParameterValues, generator: np.random.Generator) -> Visits:
    """Return new records like the panel's, under these parameters."""
    if isinstance(panel, HiddenMarkovPanel):
        return _simulate_histories(panel, truth, generator)
    return _simulate_intervals(panel, truth, generator)


def _simulate_intervals(panel: Panel, truth: ParameterValues, generator: np.random.Generator) -> Visits:
    from preposterior_kernels.fleet.simulation import GONE, visit

    model = panel.model
    intervals = panel.intervals
    if model.likelihood == "marginal":
        first_positions = intervals.before
    else:
        is_first_of_unit = np.diff(intervals.unit, prepend=-1) != 0
        first_positions = np.where(is_first_of_unit, intervals.before, _CARRY_ON)
    positions, simulated_ages = visit(
        generator,
        generator_matrices(model, truth.rates.reshape(panel.parameters.rate_shape)),
        maintenance_matrices(model, truth.repairs),
        model.maintenance.every,
        np.array(model.breaks, float),
        exact_flags(model),
        intervals.group,
        intervals.since,
        intervals.until,
        first_positions,
    )

    ages = panel.visits.age.copy()
    ages[intervals.visit] = simulated_ages
    readings = panel.visits.reading.copy()
    readings[intervals.visit] = states_at(model, positions)
    is_made = np.ones(len(ages), bool)
    is_made[intervals.visit] = positions != GONE
    return replace(panel.visits, age=ages, reading=readings).select(is_made)


def _simulate_histories(panel: HiddenMarkovPanel, truth: ParameterValues, generator: np.random.Generator) -> Visits:
    from preposterior_kernels.fleet.simulation import GONE, follow_histories

    model = panel.model
    visits = panel.visits
    histories = panel.histories
    events = histories.events
    ratios = np.exp(visits.covariates.profiles @ truth.effects.T)
    positions, ages = follow_histories(
        generator,
        move_positions(model),
        maintenance_matrices(model, truth.repairs),
        reading_matrices(model, truth.misreads),
        exact_flags(model),
        events.is_first,
        events.age,
        events.kind,
        events.position,
        truth.rates[histories.regime] * ratios[histories.profile],
    )
    is_given = (events.kind == START) & (events.visit != NONE)
    positions = np.where(is_given, events.position, positions)
    is_record = positions != GONE

    is_entry = ages < events.age
    last_age = np.full(len(visits.unit_labels), np.inf)
    last_age[events.unit[is_entry]] = ages[is_entry]
    readings = states_at(model, positions[is_record]).astype(float)
    return replace(visits, unit=events.unit[is_record], age=ages[is_record], reading=readings).until(last_age)
