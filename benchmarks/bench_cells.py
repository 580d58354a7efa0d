"""10,000 trivial cells as whole processes, beside xyzpy and pipefunc with their disk caches."""

import tempfile
from pathlib import Path

import preposterior
from measuring import peer, process, verdict, write

COMMAND = Path(__file__).with_name("with_trivial.py")

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    for case, values in (("cold", 100), ("unchanged", 100), ("one more value", 101)):
        sweep = {"a": {"start": 1, "stop": values, "step": 1}, "b": {"start": 1, "stop": 100, "step": 1}}
        path = write(
            folder / "study.toml",
            {"stages": {"main": {"analysis": "product", "first": "$a", "second": "$b", "sweep": sweep}}},
        )
        ours = process(COMMAND, "run", path, "--out", folder / "ours", "--no-report").seconds
        theirs = {tool: peer("sweep.py", tool, folder / tool, values) for tool in ("xyzpy", "pipefunc")}
        total = float(preposterior.open_results(folder / "ours")["main"].total.sum())
        assert all(each["total"] == total for each in theirs.values()), "the answers differ"
        rivals = ["pipefunc", *["xyzpy"] * (case == "unchanged")]
        times = ", ".join([f"ours {ours:.2f} s", *(f"{tool} {each['process']:.2f} s" for tool, each in theirs.items())])
        verdict(case, times, all(ours < theirs[tool]["process"] for tool in rivals), f"ahead of {' and '.join(rivals)}")
