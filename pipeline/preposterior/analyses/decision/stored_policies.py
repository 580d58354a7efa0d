"""Writes policies and periodic rules as the labelled arrays that a store holds.

`preposterior.Policy` reads them back. Node 0 is the start of every policy, and the arrays of a small policy are padded.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Label, Result, Variable
from preposterior.model.component import REPAIRED, Component
from preposterior.policies.information import reading_names

if TYPE_CHECKING:
    from preposterior.policies.rules import RuleSpace
    from preposterior.policies.timing import Timing
    from preposterior_kernels.decision.process import Graph

_NO_NODE = -1


class StoredPolicy(NamedTuple):
    """A policy's `graph`, the `flows` (node, outcome) along its edges, and the names of what it sees for free."""

    graph: "Graph"
    flows: Floats
    seen_names: tuple[str, ...]


def choice_names(component: Component) -> list[str]:
    """Return the name of each choice. That of doing nothing is empty."""
    costs = component.costs
    return ["", *(action.name for action in costs.actions), *(look.name for look in costs.inspections)]


def _padded(rows: Sequence[Sequence[str]], width: int) -> list[list[str]]:
    return [[*row, *[""] * (width - len(row))] for row in rows]


def policy_result(component: Component, policies: Mapping[str, StoredPolicy]) -> Result:
    """Return the policies of some strategies, with the names of their choices and their outcomes."""
    costs = component.costs
    action_count = 1 + len(costs.actions)
    readings = [()] * action_count + [reading_names(component, look.reads) for look in costs.inspections]
    seen = [policy.seen_names for policy in policies.values()]
    width = max(map(len, [*readings, *seen]))
    sizes = [len(policy.graph.choices) for policy in policies.values()]

    choices = np.zeros((len(policies), max(sizes)), np.int16)
    successors = np.full((*choices.shape, width), _NO_NODE, np.int32)
    flows = np.zeros(successors.shape, np.float32)
    for row, policy in enumerate(policies.values()):
        nodes, outcomes = policy.graph.successors[:, :width].shape
        choices[row, :nodes] = policy.graph.choices
        successors[row, :nodes, :outcomes] = policy.graph.successors[:, :width]
        flows[row, :nodes, :outcomes] = policy.flows[:, :width]
    first_evident = np.array([len(names) - len(component.evident) for names in seen])
    seen_names = np.array(_padded(seen, width))
    is_evident = (np.arange(width) >= first_evident[:, None]) & (seen_names != "")
    is_evident |= (seen_names == REPAIRED) & (component.repair is not None)

    labels: dict[str, tuple[Label, ...]] = {
        "strategy": tuple(policies),
        "node": tuple(range(max(sizes))),
        "choice": tuple(range(len(readings))),
        "outcome": tuple(range(width)),
    }
    kinds = ["action"] * action_count + ["inspection"] * len(costs.inspections)
    variables = {
        "policy_size": Variable(("strategy",), np.array(sizes)),
        "policy_choice": Variable(("strategy", "node"), choices),
        "policy_next": Variable(("strategy", "node", "outcome"), successors),
        "policy_flow": Variable(("strategy", "node", "outcome"), flows),
        "choice_name": Variable(("choice",), np.array(choice_names(component))),
        "choice_kind": Variable(("choice",), np.array(kinds)),
        "reading_name": Variable(("choice", "outcome"), np.array(_padded(readings, width))),
        "seen_name": Variable(("strategy", "outcome"), seen_names),
        "seen_is_evident": Variable(("strategy", "outcome"), is_evident),
    }
    return Result(labels, variables)


def rule_result(component: Component, timing: "Timing", space: "RuleSpace", rule: Integers) -> Result:
    """Return a periodic rule as a list of cases, each with the action that it calls for.

    A case is a reading at a visit, or else an evident state. A visit with no inspection has one reading, with no name.
    """
    from preposterior.policies.rules import FIRST_READING, INSPECTION, INTERVAL

    names = choice_names(component)
    inspection = int(rule[INSPECTION])
    readings: tuple[str, ...] = ("",)
    if inspection:
        readings = reading_names(component, component.costs.inspections[inspection - space.action_count].reads)
    possible = np.flatnonzero(space.readings[inspection].any(axis=0)).tolist()
    cases = [("reading", readings[reading], names[rule[FIRST_READING + reading]]) for reading in reversed(possible)]
    for position, state in enumerate(component.evident):
        cases.append(("evident", component.state_labels[state], names[rule[space.first_evident + position]]))
    kinds, case_names, actions = zip(*cases, strict=True)
    interval = timing.time_of(int(rule[INTERVAL])) if space.is_scheduled(rule) else np.nan
    variables = {
        "rule_interval": Variable((), np.array(interval)),
        "rule_inspection": Variable((), np.array(names[inspection])),
        "rule_case_kind": Variable(("case",), np.array(kinds)),
        "rule_case_name": Variable(("case",), np.array(case_names)),
        "rule_action": Variable(("case",), np.array(actions)),
    }
    return Result({"case": tuple(range(len(cases)))}, variables)


def timing_variables(timing: "Timing") -> dict[str, Variable]:
    """Return the timing that a stored policy needs. The horizon is infinite if there is none."""
    values = {
        "policy_step": timing.step,
        "policy_horizon": timing.horizon or np.inf,
        "policy_discount": timing.discount,
    }
    return {name: Variable((), np.array(float(value))) for name, value in values.items()}
