"""10,000 trivial cells as whole processes, beside xyzpy and pipefunc with their disk caches. Medians of five."""

import tempfile
from pathlib import Path

import numpy as np

import preposterior
from measuring import peer, process, ratio, write

PLUGIN = Path(__file__).with_name("trivial.py")
CASES = {"cold": 100, "unchanged": 100, "one more value": 101}


def seconds(folder, values):
    """Ours, xyzpy's and pipefunc's."""
    sweep = {"a": {"start": 1, "stop": values, "step": 1}, "b": {"start": 1, "stop": 100, "step": 1}}
    stage = {"analysis": "product", "first": "$a", "second": "$b", "sweep": sweep}
    path = write(folder / "study.toml", {"stages": {"main": stage}})
    ours = process(
        "-m", "preposterior", "run", path, "--plugin", PLUGIN, "--out", folder / "ours", "--no-report"
    ).seconds
    theirs = [peer("sweep.py", tool, folder / tool, values) for tool in ("xyzpy", "pipefunc")]
    total = float(preposterior.open_results(folder / "ours")["main"].total.sum())
    assert all(each["total"] == total for each in theirs), "the answers differ"
    return [ours, *(each["process"] for each in theirs)]


def every_case():
    with tempfile.TemporaryDirectory() as scratch:
        return [seconds(Path(scratch), values) for values in CASES.values()]


for case, (ours, xyzpy, pipefunc) in zip(CASES, np.median([every_case() for _ in range(5)], axis=0), strict=True):
    ratio(
        f"Beside xyzpy, {case}",
        ours / xyzpy,
        1,
        f"{ours:.2f} s and {xyzpy:.2f} s; pipefunc {pipefunc:.2f} s",
        most=True,
    )
