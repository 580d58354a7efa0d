"""Which components never change the system's level."""

import numpy as np

from preposterior.model.survey import all_values
from preposterior.model.system import System, with_rounding

_MOST_STEPS = 2**21


def irrelevant(system: System) -> tuple[list[str], bool]:
    """Their names, and whether that is certain.

    A large system is searched along random life cycles. That can show that a component matters, but not the reverse.
    """
    values = all_values(system)
    if values is not None:
        matters = [(values.max(k) > with_rounding(values.min(k))).any() for k in range(values.ndim)]
        return [name for name, found in zip(system.names, matters, strict=True) if not found], True
    return [system.names[k] for k in _unwitnessed(system)], False


def _unwitnessed(system: System) -> list[int]:
    """Run the others down twice in the same order, with the component held at its least and greatest capacity."""
    from preposterior_kernels.structure.evaluation import levels_along

    generator, steps = np.random.default_rng(0), np.repeat(np.arange(len(system.names)), system.best)
    left, taken = set(range(len(system.names))), 0
    for _ in range(200):
        for k in sorted(left):
            if k not in left:
                continue
            # Components that wear at very different speeds reach states that an even shuffle would not.
            speeds = generator.lognormal(0, 3, len(system.names))
            order = steps[np.argsort(generator.random(len(steps)) * speeds[steps])]
            order, states, paths = order[order != k], system.best, []
            for pick in (np.argmin, np.argmax):
                states[k] = pick(system.capacities[k])
                paths.append(levels_along(system.program, states, order))
            changes = ~np.isclose(paths[1][1:], paths[1][:-1], 1e-10, 0)
            left -= {*order[changes].tolist(), *[k] * (not np.allclose(paths[0], paths[1], 1e-10, 0))}
            taken += 2 * len(steps)
        if taken > _MOST_STEPS:
            break
    return sorted(left)
