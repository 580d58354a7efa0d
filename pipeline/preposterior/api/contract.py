"""Checks that an analysis keeps the contract on which the cache and the workers rely."""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preposterior.engine.keys.live_code import reach
from preposterior.engine.keys.locality import OwnModules
from preposterior.engine.keys.shipping import pack, unpack
from preposterior.errors import InputError, RunError
from preposterior.stage.analysis import Analysis, Simulation
from preposterior.stage.own import randomness
from preposterior.stage.own.cells import check_class, declaration_of
from preposterior.stage.returned import Returned, check_returned

# A simulation is asked for two numbers of rows, so that an axis that happens to have one of those lengths is caught.
_ROW_COUNTS = (32, 41)
_Arrays = list[tuple[str, NDArray[Any]]]


def check_analysis(analysis: Analysis) -> None:
    """Check an instance of your own analysis, for use in your tests. Raises AssertionError for the first fault.

    It checks that the outputs match their declaration, and that the same random numbers give the same results again.
    It also pickles the instance as a run on a cluster would, and has a fresh process compute the same results.

    >>> from preposterior import Analysis, Output
    >>> class Area(Analysis):
    ...     name = "area"
    ...     outputs = {"area": Output("area of the plate")}
    ...     side: float
    ...
    ...     def compute(self, rng):
    ...         return {"area": self.side**2}
    >>> check_analysis(Area(side=3))
    """
    if not isinstance(analysis, Analysis):
        raise TypeError("check_analysis takes an instance of an analysis, as in check_analysis(Corrosion(speed=0.1)).")
    name = type(analysis).__name__
    try:
        check_class(type(analysis))
        first = _results(analysis)
        second = _results(analysis)
    except InputError as error:
        raise AssertionError(str(error)) from None
    except RunError as error:
        raise AssertionError(f"{name}.{error}") from None
    _compare(first, second, f"{name} is not repeatable: a second call with the same rng")
    _compare(first, _results_of_fresh_process(analysis), f"{name} is not repeatable: another process with the same rng")
    if isinstance(analysis, Simulation):
        _check_use_of_rng(analysis)


def _check_use_of_rng(analysis: Simulation) -> None:
    """Make the checks that a run makes on its first call of `sample`."""

    def rows_from(rng: np.random.Generator) -> Returned:
        count = _ROW_COUNTS[0]
        return check_returned(analysis.sample(rng, count), declaration_of(analysis), "sample", rows=count)

    try:
        rows = randomness.checked_call(rows_from, np.random.default_rng(0)).arrays
        randomness.check_first_call(rows, rows_from, np.random.default_rng(0), np.random.default_rng(1))
    except RunError as error:
        raise AssertionError(f"{type(analysis).__name__}.{error}") from None


def _results(analysis: Analysis) -> _Arrays:
    declaration = declaration_of(analysis)
    rng = np.random.default_rng(0)
    if not isinstance(analysis, Simulation):
        arrays, _ = check_returned(analysis.compute(rng), declaration, "compute")
        return [(name, array.copy()) for name, array in arrays.items()]
    results = []
    for count in _ROW_COUNTS:
        arrays, labels = check_returned(analysis.sample(rng, count), declaration, "sample", rows=count)
        # The dimensions that have no field must keep the lengths that they had in the first call.
        declaration = type(declaration)(declaration.dimensions, tuple(labels.items()))
        results += [(name, array.copy()) for name, array in arrays.items()]
    return results


def _compare(first: _Arrays, second: _Arrays, subject: str) -> None:
    for (name, expected), (_, actual) in zip(first, second, strict=True):
        if not np.array_equal(expected, actual, equal_nan=expected.dtype.kind == "f"):
            raise AssertionError(
                f"{subject} gave other values of {name!r}. Take all random numbers from rng, and keep no state."
            )


def _results_of_fresh_process(analysis: Analysis) -> _Arrays:
    kind = type(analysis)
    own_modules = OwnModules(kind.__module__)
    try:
        package = pack(analysis, own_modules, reach(kind, own_modules))
    except Exception as error:
        raise AssertionError(f"{kind.__name__} cannot be pickled, so it cannot reach a worker: {error}") from None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange")
        path.write_bytes(package)
        # The option -P keeps the current folder off the path, so the user's files cannot be imported, as on a cluster.
        command = [sys.executable, "-P", "-m", __name__, str(path)]
        process = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if process.returncode != 0:
            raise AssertionError(f"{kind.__name__} fails in another process, as a worker is:\n{process.stderr}")
        results: _Arrays = pickle.loads(path.read_bytes())
    return results


def _answer(path: Path) -> None:
    """Replace a file that holds a packed analysis by one that holds its results. The fresh process runs this."""
    analysis, _subclasses = unpack(path.read_bytes())
    assert isinstance(analysis, Analysis)
    path.write_bytes(pickle.dumps(_results(analysis)))


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
