"""What `preposterior check` says of a valid study."""

from collections.abc import Iterator
from itertools import islice

from preposterior.analyses.autopsy.exact import ExactAutopsy
from preposterior.analyses.autopsy.sampled import SampledAutopsy
from preposterior.api.study import Study
from preposterior.engine.schedule import seconds
from preposterior.engine.stage import Stage
from preposterior.errors import counted
from preposterior.model import fatal_sets
from preposterior.model.relevance import irrelevant
from preposterior.model.survey import survey
from preposterior.model.system import System

_MOST_TIMED = 200
_MOST_LINES = 64


def overview(study: Study) -> Iterator[str]:
    parts = counted(len(study._components), "component"), counted(len(study.stages), "stage")
    yield f"{study._label} is valid: {', '.join(parts)}."
    if study._system:
        yield from _system(study._system)
        yield from _fatal_sets(study, study._system)
        if outside := [each.name for each in study._components if each.name not in study._system.names]:
            yield f"Warning: not in the system, so never matters to it: {', '.join(outside)}."
    yield from (f"Note: {note}" for note in study._notes)
    if not study.stages:
        yield "Warning: it has no stage, so there is nothing to run. Say what to compute under [stages.NAME]."
    yield from map(_work, study._stages.values())


def _system(system: System) -> Iterator[str]:
    found = survey(system)
    span = f"from {found.low:g} to {found.high:g}"
    if found.exact:
        yield f"The system's level ranges {span}. It is {'monotone' if found.monotone else 'not monotone'}."
    else:
        yield (
            f"The system's level stays within the range {span}. It has too many states to try, so this check is "
            "conservative: the range may be narrower, and the system could not be shown to be monotone."
        )
    names, certain = irrelevant(system)
    for name in names if certain else ():
        yield f"Warning: {name} never matters: no change of its state changes the system's level."
    if names and not certain:
        yield (
            f"Warning: perhaps never matters: {', '.join(names)}. The system has too many states to try, so this "
            "check is conservative: it may have missed a rare state in which one does."
        )


def _fatal_sets(study: Study, system: System) -> Iterator[str]:
    found, order = survey(system), [each.name for each in study._components]
    if system.best.max() > 1 or not found.monotone or found.low == found.high:
        return
    if len(system.names) > fatal_sets.MOST_COMPONENTS:
        yield f"Fatal sets are listed only for systems of up to {fatal_sets.MOST_COMPONENTS} components."
        return

    def shown(members: fatal_sets.Members) -> str:
        return "{" + ", ".join(sorted((system.names[k] for k in members), key=order.index)) + "}"

    jobs = [stage.cells[0].job for stage in study._stages.values()]
    level = next((job.case.level for job in jobs if isinstance(job, ExactAutopsy | SampledAutopsy)), found.low)
    binary = fatal_sets.BinarySystem(system, level)
    yield f"Fatal sets (found failed when the system falls to {level:g}) and critical sets (which can fail last):"
    yield from _capped([f"fatal {shown(x)}, critical {shown(last)}" for x, last in binary.fatal_sets().items()])
    first, *rest = islice(binary.watching_rule(), _MOST_LINES + 2)
    yield f"To see the system fail, start by watching a smallest path set: {shown(first.add)}."
    yield from _capped(
        [
            f"if {shown(x.failed)} failed, with {shown(x.watched)} watched: add {shown(x.add) if x.add else 'nothing'}"
            for x in rest
        ]
    )


def _capped(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines[:_MOST_LINES] + ["and more"] * (len(lines) > _MOST_LINES)]


def _work(stage: Stage) -> str:
    jobs = [cell.job for cell in stage.cells[:: -(-len(stage.cells) // _MOST_TIMED)]]
    scale = len(stage.cells) / len(jobs)
    # A search knows the rest of its chunks once it has done the first.
    chunks = [max(job.chunks_needed(None, 0), job.chunks_needed(None, 1)) for job in jobs]
    samples = round(scale * sum(job.samples(count) for job, count in zip(jobs, chunks, strict=True)))
    time = scale * sum(seconds(job, 0, count) for job, count in zip(jobs, chunks, strict=True))
    size, unit = (3600, "h") if time > 7200 else (60, "min") if time > 120 else (1, "s")
    least = "at least " if any("precision" in job.goal() for job in jobs) else ""
    parts = [counted(len(stage.cells), "cell"), *[least + counted(samples, "sample")] * bool(samples)]
    duration = f"{least or 'roughly '}{max(time / size, 1):,.0f} {unit} on one core"
    return f"{stage.name} ({stage.attributes['analysis']}): {', '.join(parts)}, {duration}"
