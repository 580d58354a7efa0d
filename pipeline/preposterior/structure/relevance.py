"""Finds the irrelevant components of a system: those whose state never changes its level."""

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.structure.survey import all_values
from preposterior.structure.system import ROUNDING, System, with_rounding

# The random search ends after this many rounds, or after the round in which it passes this many steps.
_MOST_ROUNDS = 200
_MOST_STEPS = 2**21
# The standard deviation of the logarithm of a component's lifetime, in a random life cycle.
_LIFETIME_SPREAD = 3


def irrelevant(system: System) -> tuple[list[str], bool]:
    """Return the names of the irrelevant components, and whether it is certain that they are irrelevant.

    A small system is enumerated. A large one is searched along random life cycles, which can show that a component
    matters, but never that it does not.
    """
    values = all_values(system)
    if values is None:
        return [system.names[k] for k in _never_seen_to_matter(system)], False
    return [name for k, name in enumerate(system.names) if not _varies_along(values, axis=k)], True


def _varies_along(values: Floats, axis: int) -> bool:
    """Return whether the values anywhere differ by more than rounding along an axis."""
    return bool((values.max(axis) > with_rounding(values.min(axis))).any())


def _never_seen_to_matter(system: System) -> list[int]:
    """Return the components that a random search never sees to change the system's level."""
    generator = np.random.default_rng(0)
    component_count = len(system.names)
    # A life cycle has one step for each transition. This array names the component that makes each step.
    steps = np.repeat(np.arange(component_count), system.best)
    undecided = set(range(component_count))
    steps_taken = 0
    for _ in range(_MOST_ROUNDS):
        for k in sorted(undecided):
            if k not in undecided:
                # An earlier life cycle of this round has shown that it matters.
                continue
            # Components that wear at very different speeds reach states that an even shuffle would not.
            lifetimes = generator.lognormal(0, _LIFETIME_SPREAD, component_count)
            step_times = generator.random(len(steps)) * lifetimes[steps]
            life_cycle = steps[np.argsort(step_times)]
            undecided -= _seen_to_matter(system, life_cycle, held=k)
            steps_taken += 2 * len(steps)
        if steps_taken > _MOST_STEPS:
            break
    return sorted(undecided)


def _seen_to_matter(system: System, life_cycle: Integers, held: int) -> set[int]:
    """Return the components that one life cycle shows to matter.

    The life cycle is run twice, with one component `held` first at its least capacity and then at its greatest. That
    component matters if the two runs differ. Any other matters if its own step changes the level in the second run.
    """
    from preposterior_kernels.structure.evaluation import levels_along

    other_steps = life_cycle[life_cycle != held]
    states = system.best
    states[held] = np.argmin(system.capacities[held])
    levels_at_least_capacity = levels_along(system.program, states, other_steps)
    states[held] = np.argmax(system.capacities[held])
    levels = levels_along(system.program, states, other_steps)

    changes_level = ~np.isclose(levels[1:], levels[:-1], rtol=ROUNDING, atol=0)
    relevant: set[int] = set(other_steps[changes_level].tolist())
    if not np.allclose(levels_at_least_capacity, levels, rtol=ROUNDING, atol=0):
        relevant.add(held)
    return relevant
