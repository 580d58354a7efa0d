"""Makes the cell of a stage whose analysis is a user's own class."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from preposterior.engine.keys.class_code import ClassCode
from preposterior.engine.keys.inputs import NamedValues
from preposterior.engine.keys.live_code import reach
from preposterior.engine.keys.locality import OwnModules
from preposterior.engine.protocol import Job, Label
from preposterior.engine.stage import Cell
from preposterior.engine.upstream import Reference, job_from
from preposterior.errors import InputError
from preposterior.model.component import Component
from preposterior.stage.analysis import Analysis, Output, Simulation
from preposterior.stage.fields import Components, Structure
from preposterior.stage.own.jobs import AnalysisJob, ComputeJob, SampleJob, own_traceback
from preposterior.stage.own.settings import AwaitedResults, FileCopy, OwnSettings
from preposterior.stage.returned import ERROR_SUFFIX, Declaration
from preposterior.stage.sample_settings import sample_size
from preposterior.stage.scope import STAGE_KEYS, Scope
from preposterior.stage.usage import COMPONENT_KEYS
from preposterior.stage.views import Arrangement
from preposterior.structure.system import System
from preposterior.study.checking import Problem, as_problem, shown
from preposterior.study.grids import Grid, SingleNumber

if TYPE_CHECKING:
    from xarray import Dataset

MOST_FILE_BYTES = 2**30
# Each name of a variable or a dimension names a folder in the store.
_STORABLE_NAME = re.compile(r"[^\W\d_]\w{0,79}")
# TOML has no tuples, sets, enums, paths or dates of Python's, so a field of such a type takes what TOML has for it.
_CONVERTIBLE = {"tuple_type", "set_type", "frozen_set_type", "is_instance_of", "date_type", "datetime_type"}
_CONVERTIBLE |= {"dataclass_type", "dataclass_exact_type", "time_delta_type", "path_type"}


def check_class(kind: object) -> type[Analysis]:
    """Return a class that is a complete analysis, or raise an InputError that says what it lacks."""
    if not (isinstance(kind, type) and issubclass(kind, Analysis)):
        raise InputError(f"{kind!r:.80} is not a subclass of preposterior.Analysis. Give the class, not an instance.")
    try:
        _check_parts(kind)
        _check_names(kind)
    except Problem as problem:
        raise InputError(f"The analysis {kind.__name__} {problem.cause}") from None
    return kind


def _check_parts(kind: type[Analysis]) -> None:
    for attribute in ("name", "outputs"):
        if attribute in kind.model_fields:
            raise Problem(f"declares {attribute} as a field. Write `{attribute} = …` with no annotation.")
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not name or not name.isprintable():
        raise Problem('has no name. Give it one, as in name = "corrosion".')
    outputs = getattr(kind, "outputs", None)
    if not isinstance(outputs, Mapping) or not outputs or not all(isinstance(x, Output) for x in outputs.values()):
        raise Problem('declares no outputs. Give them, as in outputs = {"cost": preposterior.Output("cost")}.')
    if issubclass(kind, Simulation):
        if kind.sample is Simulation.sample:
            raise Problem("does not define sample(self, rng, count).")
        if kind.compute is not Analysis.compute:
            raise Problem("is a Simulation, so its compute would never be called. Derive it from Analysis for that.")
    elif kind.compute is Analysis.compute:
        raise Problem("does not define compute(self, rng). To define sample instead, derive it from Simulation.")
    for key in STAGE_KEYS:
        if key in kind.model_fields:
            raise Problem(f"has a field named {key}, which is a key of every stage. Rename the field.")


def _check_names(kind: type[Analysis]) -> None:
    """Check that every array of the store would have a name of its own."""
    for name, output in kind.outputs.items():
        if len(set(output.dimensions)) < len(output.dimensions):
            raise Problem(f"gives the output {name} one dimension twice. Give each axis its own name.")
    names = [*kind.outputs, *dimensions_of(kind)]
    for name in names:
        if not isinstance(name, str) or not _STORABLE_NAME.fullmatch(name):
            raise Problem(f"has the name {name!r} among its outputs. Use a letter, then letters, digits and _.")
    if issubclass(kind, Simulation):
        names += ["samples", *(name + ERROR_SUFFIX for name in kind.outputs)]
    for name in names:
        if names.count(name) > 1:
            raise Problem(f"would store two things under the name {name}. Rename an output or a dimension.")


def dimensions_of(kind: type[Analysis]) -> list[str]:
    """List the dimensions that a class's outputs have."""
    return list(dict.fromkeys(name for output in kind.outputs.values() for name in output.dimensions))


def descriptions_of(kind: type[Analysis]) -> dict[str, str]:
    """Return the description of each variable and dimension that a user's class can give."""
    descriptions = {}
    for dimension in dimensions_of(kind):
        field = kind.model_fields.get(dimension)
        descriptions[dimension] = (field.description if field else None) or dimension
    descriptions |= {name: output.description for name, output in kind.outputs.items()}
    if issubclass(kind, Simulation):
        descriptions["samples"] = "samples used"
    return descriptions


def declaration_of(analysis: Analysis) -> Declaration:
    """Return what an analysis must return, with the labels that its fields give to its dimensions."""
    kind = type(analysis)
    labels = {dimension: _labels(analysis, dimension) for dimension in dimensions_of(kind)}
    return Declaration(
        dimensions=tuple((name, output.dimensions) for name, output in kind.outputs.items()),
        labels=tuple((dimension, values) for dimension, values in labels.items() if values is not None),
    )


def _labels(analysis: Analysis, dimension: str) -> tuple[Label, ...] | None:
    """Return the labels from the field that has a dimension's name. `component` takes those of a lone `Components`."""
    values = dict(analysis)
    value = values.get(dimension)
    if value is None and dimension == "component":
        lists_of_components = [item for item in values.values() if isinstance(item, Components)]
        value = lists_of_components[0] if len(lists_of_components) == 1 else None
    if isinstance(value, Components):
        return tuple(component.name for component in value)
    if not isinstance(value, list | tuple):
        return None
    types = set(map(type, value))
    can_be_labels = (types <= {int, float} or types == {str}) and len(set(value)) == len(value)
    return tuple(value) if can_be_labels else None


class _StudySupplier:
    """Finds what the fields of one cell name in the study, and keeps it all for the job.

    `stand_ins` has the text that stands for each thing in the key, by the `id` of the object that the field got.
    """

    def __init__(self, scope: Scope) -> None:
        self.files: dict[str, FileCopy] = {}
        self.references: dict[str, Reference] = {}
        self.named_components: dict[str, Component] = {}
        self.whole_system: System | None = None
        self.stand_ins: dict[int, str] = {}
        self._scope = scope
        self._paths: dict[str, Path] = {}

    def file(self, name: str) -> Path:
        path = self._paths.setdefault(name, self._scope.folder / name)
        copy = self._scope.memo(("file", name), lambda: _read_file(name, path))
        self.files[name] = copy
        self.stand_ins[id(path)] = f"file {copy.name} {copy.digest}"
        return path

    def results(self, stage: str) -> Reference:
        """The stage has not run yet, so the field holds a reference while the study is checked."""
        if stage not in self.references:
            self.references[stage] = self._scope.presented_results(stage)
            self.stand_ins[id(self.references[stage])] = f"stage {len(self.references)}"
        return self.references[stage]

    def components(self, names: Sequence[str]) -> list[Component]:
        self._scope.check_component_names(names)
        for name in names:
            self.named_components[name] = self._scope.component(name)
            self._scope.note_use(name, *COMPONENT_KEYS)
            self.stand_ins[id(self.named_components[name])] = f"component {name}"
        return [self.named_components[name] for name in names]

    def system(self) -> Structure:
        self.whole_system = self._scope.system(self._scope.structure.names())
        structure = Structure.of(self.whole_system, self.components(self.whole_system.names))
        self.stand_ins[id(structure)] = "system"
        return structure


def _read_file(name: str, path: Path) -> FileCopy:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_FILE_BYTES + 1) if path.stat().st_size > MOST_FILE_BYTES else file.read()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise Problem(f"is {shown(name)}, but {path} cannot be read: {cause}.") from None
    if len(content) > MOST_FILE_BYTES:
        raise Problem(f"is {shown(name)}, which is larger than the limit of {MOST_FILE_BYTES >> 20:,} MB.")
    return FileCopy(name, path.name, hashlib.sha256(content).hexdigest(), content)


def _validate(kind: type[Analysis], table: Mapping[str, object], supplier: _StudySupplier) -> Analysis:
    """Check a table as strictly as a built-in one, apart from the types that TOML cannot write."""
    try:
        try:
            return kind.model_validate(table, strict=True, context=supplier)
        except ValidationError as error:
            if not all(map(_is_convertible, error.errors())):
                raise
        return kind.model_validate(table, context=supplier)
    except ValidationError as error:
        raise as_problem(min(error.errors(), key=_is_convertible)) from None
    except Exception as error:
        raise Problem(f"cannot be checked, since {kind.__name__} raised an error:\n{own_traceback(error)}") from None


def _is_convertible(error: ErrorDetails) -> bool:
    is_whole_float = isinstance(error["input"], float) and error["input"].is_integer()
    return error["type"] in _CONVERTIBLE or (error["type"] == "int_type" and is_whole_float)


def _keyed_values(analysis: Analysis, supplier: _StudySupplier) -> NamedValues:
    """Return each field's value as it enters the key. Those that say only how many samples to take are left out."""
    goal_fields = Simulation.model_fields if isinstance(analysis, Simulation) else {}
    values: list[tuple[str, object]] = []
    for name, value in sorted(analysis):
        if name in goal_fields:
            continue
        if isinstance(value, str) and value in os.environ:
            # The setting may name an environment variable that the code reads.
            values.append((name, (value, os.environ[value])))
        elif value is None or type(value) in (bool, int, float, str) or isinstance(value, Grid):
            values.append((name, value))
        else:
            values.append((name, reach(value, OwnModules(type(analysis).__module__), supplier.stand_ins).digest))
    return NamedValues(values)


def own_cell(kind: type[Analysis], table: Mapping[str, object], scope: Scope) -> Cell:
    """Check a stage's table, whose parameters are filled in, and return its cell."""
    supplier = _StudySupplier(scope)
    table = {**{name: None for name, field in kind.model_fields.items() if field.annotation is Structure}, **table}
    analysis = _validate(kind, table, supplier)
    values = _keyed_values(analysis, supplier)
    code = scope.memo(("code", kind), lambda: ClassCode.of(kind))
    dimensions = scope.memo(("dimensions", kind), lambda: dimensions_of(kind))
    labels = ascii([_labels(analysis, dimension) for dimension in dimensions])
    declaration = scope.memo(("declaration", kind, labels), lambda: declaration_of(analysis))
    single = tuple(name for name, _ in declaration.labels if isinstance(getattr(analysis, name, None), SingleNumber))
    view = Arrangement(single=single) if single else None

    def job(results_by_stage: Mapping[str, "Dataset"]) -> Job:
        components = tuple(supplier.named_components.values())
        files = tuple(supplier.files.values())
        settings = OwnSettings(values, table, components, supplier.whole_system, files, results_by_stage)
        if isinstance(analysis, Simulation):
            size = sample_size(analysis)
            return SampleJob(code=code, settings=settings, declaration=declaration, seed=scope.seed, sample_size=size)
        return ComputeJob(code=code, settings=settings, declaration=declaration, seed=scope.seed)

    references = tuple(supplier.references.values())
    return Cell((job_from(job, AwaitedResults(references)) if references else job({}),), view)


def file_checksums(cells: Sequence[Cell]) -> dict[str, str]:
    """Return the SHA-256 of each `File` that the cells of a stage read, by its name in the study."""
    if not isinstance(cells[0].planned_jobs[0], AnalysisJob):
        return {}
    jobs = (job for cell in cells for job in cell.planned_jobs if isinstance(job, AnalysisJob))
    return {file.written: file.digest for job in jobs for file in job.settings.files}


def code_checksums(cells: Sequence[Cell], folder: Path) -> dict[str, str]:
    """Return the SHA-256 of each file of the user's code that a stage runs, by its path from the study's folder."""
    job = cells[0].planned_jobs[0]
    if not isinstance(job, AnalysisJob):
        return {}
    prefix = f"{folder.resolve()}{os.sep}"
    return {path.removeprefix(prefix): checksum for path, checksum in job.code.checksums.items()}
