"""The arrays that describe a decision process and a policy for it.

The hidden state is a pair of a unit's *state* and a *draw* of its rates. The draw never changes, and known rates make a
single draw. A *belief* (state, draw) has the probability of each pair, and a *vector* (state, draw) has a policy's
expected cost from each.

A *choice* is an action or an inspection, and has an *outcome*. The outcome of an inspection is its reading. An action
lets one step pass, and its outcome is what is then seen for free. Choice 0 is the action of doing nothing.
"""

from typing import NamedTuple

from preposterior_kernels.jit import Floats, Indices, Integers

# A node has this successor at the horizon, and for an outcome that its choice does not have.
NO_NODE = -1


class Process(NamedTuple):
    """A decision process. The actions come first among its choices, and the inspections after them."""

    transitions: Floats  # (action, state, next state, draw)
    likelihoods: Floats  # (choice, state, outcome), by the next state for an action
    outcome_counts: Integers  # (choice,)
    costs: Floats  # (step, choice, state, draw), with one step if they never change
    discount: float  # what money is worth one step later


class Graph(NamedTuple):
    """A policy, as a graph. Each node makes a choice, and has a successor for each outcome.

    An inspection is followed by an action. With a horizon, each node belongs to one step, and the nodes are in order of
    time. Without one, the graph has cycles, and all its `steps` are 0.
    """

    choices: Indices  # (node,)
    successors: Indices  # (node, outcome)
    steps: Indices  # (node,)
