"""What `preposterior check` says of a valid study."""

import math
from collections.abc import Iterator
from itertools import islice

from preposterior.api.study import Study
from preposterior.engine.estimates import estimated_seconds, expected_chunks
from preposterior.engine.stage import Stage
from preposterior.errors import counted
from preposterior.structure import fatal_sets
from preposterior.structure.relevance import irrelevant
from preposterior.structure.survey import survey
from preposterior.structure.system import System

# The work of a large sweep is estimated from this many of its cells.
_MOST_CELLS_ESTIMATED = 200
_MOST_LINES_IN_A_LIST = 64
# Checking, planning, sending and storing a job take about this long.
_ENGINE_SECONDS_PER_JOB = 3e-4


def overview(study: Study) -> Iterator[str]:
    """Yield the lines that describe a study's system and its work."""
    components = counted(len(study._components), "component")
    stages = counted(len(study.stages), "stage")
    yield f"{study._label} is valid: {components}, {stages}."
    if study._system:
        yield from _describe_system(study._system)
        yield from _describe_fatal_sets(study, study._system)
        outside = [component.name for component in study._components if component.name not in study._system.names]
        if outside:
            yield f"Warning: not in the system, so never matters to it: {', '.join(outside)}."
    for note in study._notes:
        yield f"Note: {note}"
    for warning in study._warnings:
        yield f"Warning: {warning}"
    if not study.stages:
        yield "Warning: it has no stage, so there is nothing to run. Say what to compute under [stages.NAME]."
    for stage in study._stages.values():
        yield _describe_work(stage)
        for reading in study._readings[stage.name]:
            counts, *details = reading.account.splitlines()
            yield f"  {counts}"
            yield from (f"    {line}" for line in details)
            yield from (f"  Warning: {note}" for note in reading.notes)


def _describe_system(system: System) -> Iterator[str]:
    surveyed = survey(system)
    span = f"from {surveyed.low:g} to {surveyed.high:g}"
    if surveyed.exact:
        yield f"The system's level ranges {span}. It is {'monotone' if surveyed.monotone else 'not monotone'}."
    else:
        yield (
            f"The system's level stays within the range {span}. It has too many states to try, so this check is "
            "conservative: the range may be narrower, and the system could not be shown to be monotone."
        )
    names, is_certain = irrelevant(system)
    if is_certain:
        for name in names:
            yield f"Warning: {name} never matters: no change of its state changes the system's level."
    elif names:
        yield (
            f"Warning: perhaps never matters: {', '.join(names)}. The system has too many states to try, so this "
            "check is conservative: it may have missed a rare state in which one does."
        )


def _describe_fatal_sets(study: Study, system: System) -> Iterator[str]:
    """Describe how a monotone system of components with two states can fail, and how to watch for that."""
    surveyed = survey(system)
    if system.best.max() > 1 or not surveyed.monotone or surveyed.low == surveyed.high:
        return
    if len(system.names) > fatal_sets.MOST_COMPONENTS:
        yield f"Fatal sets are listed only for systems of up to {fatal_sets.MOST_COMPONENTS} components."
        return
    file_order = [component.name for component in study._components]

    def as_set(members: fatal_sets.Members) -> str:
        names = sorted((system.names[member] for member in members), key=file_order.index)
        return "{" + ", ".join(names) + "}"

    stage_levels = [settings.failure_level() for settings in study._first_settings.values() if settings]
    level = next((level for level in stage_levels if level is not None), surveyed.low)
    binary = fatal_sets.BinarySystem(system, level)
    yield f"Fatal sets (found failed when the system falls to {level:g}) and critical sets (which can fail last):"
    yield from _list([f"fatal {as_set(fatal)}, critical {as_set(last)}" for fatal, last in binary.fatal_sets().items()])

    first, *later = islice(binary.watching_rule(), _MOST_LINES_IN_A_LIST + 2)
    yield f"To see the system fail, start by watching a smallest path set: {as_set(first.add)}."
    instructions = []
    for step in later:
        added = as_set(step.add) if step.add else "nothing"
        instructions.append(f"if {as_set(step.failed)} failed, with {as_set(step.watched)} watched: add {added}")
    yield from _list(instructions)


def _list(lines: list[str]) -> list[str]:
    if len(lines) > _MOST_LINES_IN_A_LIST:
        lines = [*lines[:_MOST_LINES_IN_A_LIST], "and more"]
    return [f"  {line}" for line in lines]


def _describe_work(stage: Stage) -> str:
    cells = stage.cells[:: math.ceil(len(stage.cells) / _MOST_CELLS_ESTIMATED)]
    scale = len(stage.cells) / len(cells)
    samples = 0.0
    seconds = 0.0
    for cell in cells:
        for job in cell.planned_jobs:
            chunks = expected_chunks(job)
            samples += scale * job.samples(chunks) / len(cell.jobs)
            seconds += scale * (estimated_seconds(job, 0, chunks) + _ENGINE_SECONDS_PER_JOB)
    is_lower_bound = any(cell.planned_jobs[0].is_open_ended() for cell in cells)

    phrases = [counted(len(stage.cells), "cell")]
    if samples:
        phrases.append(("at least " if is_lower_bound else "") + counted(round(samples), "sample"))
    if cells[0].planned_jobs[0].knows_its_cost():
        phrases.append(f"{'at least' if is_lower_bound else 'roughly'} {_duration(seconds)} on one core")
    else:
        phrases.append("of unknown cost until it runs")
    if is_lower_bound:
        phrases.append("open-ended")
    return f"{stage.name} ({stage.attributes['analysis']}): {', '.join(phrases)}"


def _duration(seconds: float) -> str:
    if seconds > 7200:
        return f"{seconds / 3600:,.0f} h"
    if seconds > 120:
        return f"{seconds / 60:,.0f} min"
    return f"{max(seconds, 1):,.0f} s"
