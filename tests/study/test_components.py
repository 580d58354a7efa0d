"""One description of a component: its moves, its costs, and what an analysis says of those that it cannot use."""

import numpy as np
import pytest

from preposterior import Study
from preposterior.model.component import Move
from preposterior.model.costs import FittedReadings
from preposterior.model.priors import Prior
from preposterior.study.components import read_component
from studies import assert_same, compute, study

STATES = ["failed", "worn", "new"]
PRIOR = {"shape": 2, "rate": 5}


def pump(**keys):
    return read_component("pump", {"states": STATES, **keys})


def test_moves_are_known_or_uncertain_and_written_by_name_or_number():
    moves = pump(moves={"new>worn": PRIOR, "1 -> 0": 0.5, "failed>new": 3}).moves
    assert moves == (Move(0, 2, 3.0), Move(1, 0, 0.5), Move(2, 1, Prior(2, 5)))


def test_names_win_over_numbers():
    assert read_component("girder", {"states": ["2", "1", "0"], "moves": {"0>1": 1}}).moves == (Move(2, 1, 1.0),)


def test_prior_is_short_for_steps_down():
    slow = {"shape": 2, "rate": 9}
    tables = [{"prior": [PRIOR, slow]}, {"moves": {"new>worn": slow, "worn>failed": PRIOR}}]
    short, long = (study({"pump": {"states": STATES, **table}}, analysis="inspection", time=2) for table in tables)
    assert_same(compute(short), compute(long))


def test_what_a_row_leaves_unlisted_stays_put_or_reads_as_itself():
    component = pump(
        move_probabilities={"new>worn": 0.25, "new>failed": 0.125},
        actions={"mend": {"cost": {"failed": 9}, "only_in": ["failed"], "to": "worn", "success": 0.75}},
        inspections={"look": {"cost": 1, "reads": {"worn>new": 0.25}}, "fitted": {"cost": 1, "reads": "fit"}},
        sensors={"alarm": {"cost": 5, "reads": {"failed>on": 1, "worn>on": 0.5, "worn>off": 0.5, "new>off": 1}}},
    )
    np.testing.assert_array_equal(component.move_probabilities, [[1, 0, 0], [0, 1, 0], [0.125, 0.25, 0.625]])
    (mend,) = component.costs.actions
    assert mend.cost == (9, 0, 0)
    np.testing.assert_array_equal(mend.effect, [[0.25, 0.75, 0], [0, 1, 0], [0, 0, 1]])
    fitted, look = component.costs.inspections
    assert fitted.reads == FittedReadings("fit")
    np.testing.assert_array_equal(look.reads.probabilities, [[1, 0, 0], [0, 0.75, 0.25], [0, 0, 1]])
    alarm = component.costs.sensors[0].reads
    assert alarm.names == ("on", "off")
    np.testing.assert_array_equal(alarm.probabilities, [[1, 0], [0.5, 0.5], [0, 1]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"moves": {"new>wron": 1}}, "moves.new>wron names 'wron', which is not a state. Did you mean 'worn'?"),
        ({"moves": {"new": 1}}, 'moves.new should be two states joined by >, as in "new>worn".'),
        ({"moves": {"new>new": 1}}, "moves.new>new leads from a state to itself"),
        ({"moves": {"new>worn": 1, "2>1": 2}}, "moves.2>1 is the same as 'new>worn'."),
        ({"moves": {"new>worn": -1}}, "moves.new>worn is -1, but should be greater than 0."),
        ({"moves": {"new>worn": 1}, "prior": PRIOR}, "components.pump has both prior and moves"),
        ({"moves": {"new>worn": 1}, "sojourn": {"distribution": "exponential", "mean": 1}}, "both moves and sojourn"),
        ({"moves": {"failed>new": 1}, "repair": {"distribution": "exponential", "mean": 1}}, "leaves the worst state"),
        ({"states": ["a>b", "c"], "moves": {"1>0": 1}}, "the state 'a>b' has > "),
        ({"move_probabilities": {"new>worn": 0.7, "new>failed": 0.4}}, "from 'new' that add up to 1.1"),
        ({"state_cost": {"faled": 1}}, "state_cost.faled names 'faled', which is not a state."),
        ({"actions": {"mend": {"cost": 1}}}, "actions.mend does nothing."),
        ({"actions": {"mend": {"cost": 1, "move_probabilities": {}}}}, "can only replace the component's own"),
        ({"sensors": {"probe": {"price": 1}}}, "sensors.probe.price is an unknown key."),
        ({"moves": {"new>failed": PRIOR}}, "moves has new>failed, but stages.main needs exactly the steps"),
        ({"moves": {"new>worn": PRIOR}}, "The analyses decision, importance and deterioration take any moves."),
        ({"moves": {"new>worn": PRIOR, "worn>failed": 1}}, "gives worn>failed a known rate, but stages.main is about"),
        ({"move_probabilities": {"new>worn": 0.1}}, "move_probabilities is set, but stages.main needs rates"),
    ],
)
def test_what_is_wrong_or_cannot_be_used_is_refused(refused, keys, message):
    assert message in refused(study({"pump": {"states": STATES, **keys}}, analysis="inspection", time=1))


def test_an_arrow_in_a_name_is_an_error_only_where_moves_use_it():
    assert Study(study({"pump": {"states": ["<1", ">1"], "prior": PRIOR}}, analysis="inspection", time=1)).stages
