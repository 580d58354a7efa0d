"""What `preposterior check` says of a valid study."""

from collections.abc import Iterator

from preposterior.engine.schedule import seconds
from preposterior.engine.stage import Stage
from preposterior.errors import counted
from preposterior.model.relevance import irrelevant
from preposterior.model.survey import survey
from preposterior.model.system import System
from preposterior.study.study import Study

_MOST_TIMED = 200


def overview(study: Study) -> Iterator[str]:
    parts = counted(len(study._components), "component"), counted(len(study.stages), "stage")
    yield f"{study._label} is valid: {', '.join(parts)}."
    if study._system:
        yield from _system(study._system)
        if outside := [each.name for each in study._components if each.name not in study._system.names]:
            yield f"Warning: not in the system, so never matters to it: {', '.join(outside)}."
    yield from (f"Note: {note}" for note in study._notes)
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


def _work(stage: Stage) -> str:
    jobs = [cell.job for cell in stage.cells[:: -(-len(stage.cells) // _MOST_TIMED)]]
    scale = len(stage.cells) / len(jobs)
    # A search knows the rest of its chunks once it has done the first.
    chunks = [max(job.wanted(None, 0), job.wanted(None, 1)) for job in jobs]
    samples = round(scale * sum(job.samples(count) for job, count in zip(jobs, chunks, strict=True)))
    time = scale * sum(seconds(job, 0, count) for job, count in zip(jobs, chunks, strict=True))
    size, unit = (3600, "h") if time > 7200 else (60, "min") if time > 120 else (1, "s")
    least = "at least " if any("precision" in job.goal() for job in jobs) else ""
    parts = [counted(len(stage.cells), "cell"), *[least + counted(samples, "sample")] * bool(samples)]
    duration = f"{least or 'roughly '}{max(time / size, 1):,.0f} {unit} on one core"
    return f"{stage.name} ({stage.attributes['analysis']}): {', '.join(parts)}, {duration}"
