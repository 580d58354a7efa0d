"""Sums up a policy's graph as a small table of what to do next after each thing that can happen.

An *event* is the start, a reading of an inspection, an action, or something seen for free. From each edge of the graph
that has the event, the graph is followed while nothing more is seen, up to the next inspection or action. The edges are
weighted by how often they are taken. So the table says what the policy does most, and the graph says what it does.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from xarray import DataArray, Dataset

from preposterior.analyses.decision.next_work import next_work
from preposterior.analyses.decision.report.circumstances import circumstances, node_counts
from preposterior.arrays import Flags, Floats, Integers
from preposterior.model.component import REPAIRED
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import short_text, time_with_unit

_NOTHING = 0
_LEAST_SHARE = 0.05
_MOST_ROWS_FOR_EVENT = 3
_LEAST_FLOW = 1e-6
# A row gives the waits between these quantiles.
_WAIT_QUANTILES = (0.1, 0.9)
# The kinds of event, in the order of the table.
_START, _READING, _SEEN, _ACTION = range(4)


class Row(NamedTuple):
    """After an `event`, the policy makes the `choice` next in this `share` of cases. An empty choice is none."""

    event: str
    choice: str
    when: str
    wait: int  # the longest of the usual waits, in steps
    share: float
    is_reading: bool
    is_seen: bool  # whether the event is an evident state, or the reading of a sensor
    circumstance: str  # when this row applies, if the event has others


def guide(policy: Dataset) -> list[Row]:
    """Return the rows for the results of one component and one strategy."""
    size = int(policy["policy_size"])
    choices = policy["policy_choice"].values[:size].astype(np.int64)
    successors = policy["policy_next"].values[:size].astype(np.int64)
    flows = np.nan_to_num(policy["policy_flow"].values[:size].astype(float))
    names = policy["choice_name"].values
    is_inspection = policy["choice_kind"].values[choices] == "inspection"
    quiet = _quiet_outcome(policy, flows[~is_inspection].sum(axis=0))

    counts_by_node = cache(partial(node_counts, policy, successors, flows, is_inspection, quiet))
    rows = []
    for kind, choice, outcome, sources in _events(choices, (flows > 0) & (successors >= 0), is_inspection, quiet):
        nodes = sources if kind == _START else successors[sources, outcome]
        weights = np.ones(1) if kind == _START else flows[sources, outcome]
        # While an evident state lasts, seeing it again is no news.
        is_evident = kind == _SEEN and policy["seen_is_evident"].values[outcome]
        is_evident = is_evident and policy["seen_name"].values[outcome] != REPAIRED
        next_choice, wait = next_work(choices, successors[:, outcome if is_evident else quiet])
        # An action takes a step before its outcome is seen.
        waits = wait[nodes] + (kind == _ACTION)
        text = _event_text(policy, kind, choice, outcome)
        commonest = list(_commonest(next_choice[nodes], waits, weights))
        applies = circumstances(counts_by_node(), sources, next_choice[nodes], weights) if len(commonest) > 1 else {}
        for made, steps, share in commonest:
            when = _when(policy, *steps) if made != _NOTHING else ""
            row = Row(text, str(names[made]), when, steps[1], share, kind == _READING, kind == _SEEN, "")
            rows.append(row._replace(circumstance=applies.get(made, "")))
    return rows


def _events(
    choices: Integers, is_taken: Flags, is_inspection: Flags, quiet: int
) -> Iterator[tuple[int, int, int, Integers]]:
    """Yield the kind, the choice, the outcome and the nodes of each event for which some edge is taken."""
    outcomes = range(is_taken.shape[1])[::-1]
    events = [
        *((_READING, choice, outcome) for choice in np.unique(choices[is_inspection]) for outcome in outcomes),
        *((_SEEN, _NOTHING, outcome) for outcome in outcomes if outcome != quiet),
        *((_ACTION, choice, quiet) for choice in np.unique(choices[~is_inspection]) if choice != _NOTHING),
    ]
    yield _START, _NOTHING, quiet, np.zeros(1, np.int64)
    for kind, choice, outcome in events:
        has_choice = ~is_inspection if kind == _SEEN else choices == choice
        sources = np.flatnonzero(has_choice & is_taken[:, outcome])
        if len(sources):
            yield kind, int(choice), outcome, sources


def _quiet_outcome(policy: Dataset, flows: Floats) -> int:
    """Return the free outcome that is no news: the commonest that is not an evident state."""
    is_evident = policy["seen_is_evident"].values.astype(bool)
    return int(np.where(is_evident & flows[~is_evident].any(), -1, flows).argmax())


def _commonest(choices: Integers, waits: Integers, weights: Floats) -> Iterator[tuple[int, tuple[int, int], float]]:
    """Yield the commonest choices, each with the range of its usual waits and with its share."""
    if weights.sum() < _LEAST_FLOW:
        return
    shares = np.bincount(choices, weights) / weights.sum()
    for choice in np.argsort(-shares, kind="stable")[:_MOST_ROWS_FOR_EVENT].tolist():
        if shares[choice] >= _LEAST_SHARE:
            order = np.flatnonzero(choices == choice)
            order = order[np.argsort(waits[order])]
            cumulative = np.cumsum(weights[order])
            least, most = waits[order[np.searchsorted(cumulative / cumulative[-1], _WAIT_QUANTILES)]].tolist()
            yield choice, (least, most), float(shares[choice])


def _event_text(policy: Dataset, kind: int, choice: int, outcome: int) -> str:
    name = str(policy["choice_name"].values[choice])
    if kind == _START:
        return "the start"
    if kind == _ACTION:
        return name
    if kind == _READING:
        return f"{name} reads {policy['reading_name'].values[choice, outcome]}"
    seen = policy["seen_name"].values[outcome]
    return f"it is seen to be {seen}" if policy["seen_is_evident"].values[outcome] else f"the sensor reads {seen}"


def _when(policy: Dataset, least: int, most: int) -> str:
    step = float(policy["policy_step"])
    if most == 0:
        return "at once"
    latest = time_with_unit(policy, most * step)
    return f"in {latest}" if least == most else f"in {short_text(least * step)} to {latest}"


def guide_table(name: str, title: str, rows: list[Row]) -> ReportTable:
    def column(header: str, texts: list[str]) -> Quantity:
        return Quantity(header, DataArray(np.array(texts, object), {"after": [row.event for row in rows]}, "after"))

    columns = [
        column("do next", [row.choice or "nothing" for row in rows]),
        column("when", [row.when or "until more is seen" for row in rows]),
        column("share of cases", [f"{row.share:.0%}" for row in rows]),
    ]
    if any(row.circumstance for row in rows):
        columns.append(column("which cases, mostly", [row.circumstance for row in rows]))
    return ReportTable(re.sub(r"[^\w-]+", "-", name), title, columns)


def rule_sentence(rule: Dataset) -> str:
    """Say what a periodic rule does, in sentences that start with a capital and end with a full stop."""
    cases = zip(*(rule[name].values for name in ("rule_case_kind", "rule_case_name", "rule_action")), strict=True)
    readings_by_action = defaultdict[str, list[str]](list)
    evident_states_by_action = defaultdict[str, list[str]](list)
    for kind, name, action in cases:
        if kind == "evident":
            evident_states_by_action[action].append(name)
        elif action:
            readings_by_action[action].append(name)

    if rule["rule_interval"].isnull():
        sentences = ["Make no regular visit."]
    else:
        every = f"Every {time_with_unit(rule, rule['rule_interval'])}"
        if "time_unit" not in rule.attrs:
            every += " in time"
        elif every.startswith("Every 1 "):
            every = every.replace("1 ", "", 1)
        inspection = str(rule["rule_inspection"].values)
        if inspection:
            responses = [
                f"if it reads {' or '.join(names)}, do {action}" for action, names in readings_by_action.items()
            ]
            sentences = [f"{every}, do {inspection}; {'; '.join(responses) or 'take no action'}."]
        else:
            sentences = [f"{every}, do {next(iter(readings_by_action))}, with no inspection."]
    for action, names in evident_states_by_action.items():
        sentences.append(f"Whenever it is {' or '.join(names)}, do {action or 'nothing'}.")
    return " ".join(sentences)
