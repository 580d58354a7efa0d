"""Says when a policy makes each of the choices that can follow one event.

A node of the graph stands for many histories. Each `NodeCount` counts something in a history, and its mean at each node
solves a linear system in the flows. The count that best tells the choices apart is the one that is given.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from xarray import Dataset

from preposterior.arrays import Flags, Floats, Integers
from preposterior.report.wording import short_text, time_with_unit

BY_HISTORY = "by its earlier readings, as preposterior.Policy tells"
# A count is given only if the choice explains this share of its variance.
_LEAST_SHARE_EXPLAINED = 0.4
_QUANTILES = (0.1, 0.9)


class NodeCount(NamedTuple):
    """A count at each node, and the words for a range of it."""

    by_node: Floats
    worded: Callable[[int, int], str]


def node_counts(
    policy: Dataset, successors: Integers, flows: Floats, is_inspection: Flags, quiet: int
) -> list[NodeCount]:
    """Return the steps since the last work, the steps since the start, and the sensor's warnings in a row."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    size = len(successors)
    source, outcome = np.nonzero((flows > 0) & (successors >= 0))
    target = successors[source, outcome]
    inflow = np.bincount(target, flows[source, outcome], size) + (np.arange(size) == 0)
    shares = flows[source, outcome] / inflow[target]

    def mean_count(goes_on: Flags, adds_one: Flags) -> Floats:
        carried = sparse.csc_array((shares * goes_on, (target, source)), (size, size))
        added = np.bincount(target, shares * adds_one, size)
        return np.atleast_1d(spsolve(sparse.eye_array(size, format="csc") - carried, added, permc_spec="NATURAL"))

    def times(least: int, most: int) -> str:
        step = float(policy["policy_step"])
        latest = time_with_unit(policy, most * step)
        return latest if least == most else f"{short_text(least * step)} to {latest}"

    def warnings_before(least: int, most: int) -> str:
        count = str(least) if least == most else f"{least} to {most}"
        return f"after {count} such readings in a row before it" if most else "if the reading before was no warning"

    takes_a_step = ~is_inspection[source]
    is_work = takes_a_step & (policy["policy_choice"].values[source] != 0)
    found = [NodeCount(mean_count(~is_work, takes_a_step), lambda *span: f"{times(*span)} after the last work")]
    if np.isfinite(policy["policy_horizon"]):
        found.append(NodeCount(mean_count(source >= 0, takes_a_step), lambda *span: f"{times(*span)} from the start"))
    is_warning = takes_a_step & (outcome != quiet) & ~policy["seen_is_evident"].values.astype(bool)[outcome]
    if is_warning.any():
        found.append(NodeCount(mean_count(~takes_a_step | (is_warning & ~is_work), is_warning), warnings_before))
    return found


def circumstances(counts: list[NodeCount], nodes: Integers, choices: Integers, weights: Floats) -> dict[int, str]:
    """Return when each of the `choices` is made. They follow one event at these `nodes`, so often as the `weights`."""
    kinds, kind = np.unique(choices, return_inverse=True)

    def share_explained(count: NodeCount) -> float:
        deviations = count.by_node[nodes] - np.average(count.by_node[nodes], weights=weights)
        between = np.bincount(kind, weights * deviations) ** 2 / np.bincount(kind, weights)
        # A tenth of a step of doubt keeps a count that hardly varies from winning.
        return float(between.sum() / (weights @ (deviations**2 + 0.01)))

    count = max(counts, key=share_explained)
    if share_explained(count) < _LEAST_SHARE_EXPLAINED:
        return dict.fromkeys(kinds.tolist(), BY_HISTORY)
    texts = {}
    for choice in kinds.tolist():
        is_made = choices == choice
        span = np.quantile(count.by_node[nodes[is_made]], _QUANTILES, method="inverted_cdf", weights=weights[is_made])
        texts[choice] = count.worded(*span.round().astype(int).tolist())
    return texts
