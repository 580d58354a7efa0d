"""The exact measures, from the components' state probabilities.

Distributions pass up the tree of modules. Then each module passes down its *effects*: for any two of its values, the
probability that φ differs between them, and the mean size of the difference.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.model.decomposition import Module
from preposterior.model.system import with_rounding

_ROOT = np.zeros((0, 0, 0, 0))


def batch_size(root: Module) -> int:
    """How many sets of probabilities to take at once."""
    return min(max(2**23 // root.work, 1), 1024)


def measures(root: Module, probabilities: Sequence[Floats], levels: Floats) -> Floats:
    """Rows (point, measure) as in `preposterior_kernels.importance.cycles`, from each component's (point, state)."""
    size = batch_size(root)
    batches = ([each[i : i + size] for each in probabilities] for i in range(0, len(probabilities[0]), size))
    return np.concatenate([_Pass(batch).rows(root, levels) for batch in batches])


def _outer(a: Floats, b: Floats) -> Floats:
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def _counts(no: Floats, yes: Floats, most: int) -> list[Floats]:
    """For the first 0, 1, … of the inputs (input, …): the weight (…, count) of each count of `yes` below `most`."""
    counts = [np.zeros((*no.shape[1:], most))]
    counts[0][..., 0] = 1
    for own_no, own_yes in zip(no, yes, strict=True):
        counts.append(counts[-1] * own_no[..., None])
        counts[-1][..., 1:] += counts[-2][..., :-1] * own_yes[..., None]
    return counts


class _Pass:
    def __init__(self, probabilities: Sequence[Floats]) -> None:
        self._probabilities, self._one = probabilities, np.ones((len(probabilities[0]), 1))
        self._laws: dict[Module, Floats] = {}
        self._importance = np.zeros((len(self._one), len(probabilities), 2, 2))

    def rows(self, root: Module, levels: Floats) -> Floats:
        law = self._up(root)
        self._down(root, _ROOT)
        reached = with_rounding(root.values)[:, None] >= levels
        return np.column_stack([law @ root.values, self._importance.reshape(len(law), -1), law @ reached])

    def _up(self, module: Module) -> Floats:
        """The probabilities (point, value)."""
        laws = [self._up(each) for each in module.inputs]
        if module.rank:
            at_most, at_least = self._tails(module)
            counts = _counts(np.insert(at_most[..., :-1], 0, 0, -1), at_least, len(laws) + 1)[-1]
            below, above = counts[..., : module.rank].sum(axis=-1), counts[..., module.rank :].sum(axis=-1)
            # Differences are taken in the smaller tail, which keeps small probabilities right.
            law = np.where(below < 0.5, np.diff(below, append=1), -np.diff(above, append=0)).clip(0)
        else:
            own = [] if module.component is None else [self._probabilities[module.component]]
            *_, joint = accumulate([self._one, *laws, *own], _outer)
            law = np.array([np.bincount(module.table.ravel(), each, len(module.values)) for each in joint])
        self._laws[module] = law
        return self._laws[module]

    def _tails(self, module: Module) -> tuple[Floats, Floats]:
        """P(input ≤ value) and P(input ≥ value), as (input, point, value)."""
        laws = np.zeros((len(module.inputs), len(self._one), len(module.values)))
        for law, each in zip(laws, module.inputs, strict=True):
            law[:, self._places(module, each)] = self._laws[each]
        return laws.cumsum(axis=-1), laws[..., ::-1].cumsum(axis=-1)[..., ::-1]

    @staticmethod
    def _places(module: Module, part: Module) -> NDArray[np.int64]:
        return np.asarray(np.searchsorted(module.values, with_rounding(part.values), "right") - 1)

    def _down(self, module: Module, outer: Floats) -> None:
        from preposterior_kernels.importance.modules import effects

        if outer is _ROOT and (module.rank or not module.inputs):
            outer = effects(np.arange(len(module.values))[None, :, None], self._one, self._one, module.values, _ROOT)
        if module.component is not None:
            for side, neighbour in enumerate((np.roll(module.table, 1), np.roll(module.table, -1))):
                own = outer[:, :, module.table, neighbour] * self._probabilities[module.component][:, None]
                self._importance[:, module.component, :, side] = own.sum(axis=-1)
        elif module.rank:
            self._down_ranked(module, outer)
        else:
            laws = [self._laws[each] for each in module.inputs]
            before = accumulate([self._one, *laws[:-1]], _outer)
            after = list(accumulate([self._one, *laws[:0:-1]], lambda later, law: _outer(law, later)))[::-1]
            for each, first, last in zip(module.inputs, before, after, strict=False):
                table = module.table.reshape(first.shape[1], len(each.values), -1)
                self._down(each, effects(table, first, last, module.values, outer))

    def _down_ranked(self, module: Module, outer: Floats) -> None:
        """The k-th largest is one input clipped to [u, v], the k-th and (k − 1)-th largest of the others.

        For u < v, P(those are ≤ u and ≥ v) is the chance that k − 1 others are ≥ v and the rest are ≤ u.
        """
        size, (at_most, at_least) = len(module.values), self._tails(module)
        u, v = np.triu_indices(size, 1)
        no, yes = at_most[..., u], at_least[..., v]
        before, after = _counts(no, yes, module.rank), _counts(no[::-1], yes[::-1], module.rank)[::-1]
        for i, each in enumerate(module.inputs):
            tails = np.zeros((len(self._one), size + 1, size + 1))
            tails[:, u + 1, v] = (before[i] * after[i + 1][..., ::-1]).sum(axis=-1)
            joint = -np.diff(np.diff(tails, axis=1), axis=2)[:, u, v].clip(max=0)
            clipped = np.clip(self._places(module, each), u[:, None], v[:, None])
            self._down(each, np.einsum("pq,pmqab->pmab", joint, outer[:, :, clipped[..., None], clipped[:, None]]))
