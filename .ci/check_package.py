"""Installs the package outside the checkout, from a wheel and from a git URL, and runs it from a read-only folder.

The dependencies come from the environment that runs this, which saves installing them again.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
DECISIONS = ("starter", "pump-upkeep", "pumping-station")


def check(source: str, folder: Path, *options: str) -> None:
    target = folder / "site"
    subprocess.run([*PIP, "install", "--no-deps", "--target", target, source], check=True)
    files = sorted(target.rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", target], check=True)
    place = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(target)}, "check": True}
    try:
        where = "import preposterior as a, preposterior_kernels as b; print(a.__file__, b.__file__)"
        found = subprocess.run([sys.executable, "-c", where], capture_output=True, text=True, **place).stdout
        assert found.count(str(target)) == 2, found
        runs = [["run", "partial-monitoring", *options], *(["run", workflow] for workflow in DECISIONS)]
        for arguments in (*runs, ["init", "fleet"], ["check", "study.toml"]):
            subprocess.run([target / "bin" / "preposterior", *arguments], stdout=subprocess.DEVNULL, **place)
    finally:
        subprocess.run(["chmod", "-R", "u+w", target], check=True)
    for workflow in ("partial-monitoring", *DECISIONS):
        assert (folder / "results" / workflow / "report.html").stat().st_size > 10_000
    # Root can write anywhere, so look too.
    assert sorted(target.rglob("*")) == files, "the run wrote into the installed package"
    print(f"{source} works")


with tempfile.TemporaryDirectory() as wheel, tempfile.TemporaryDirectory() as clone:
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", wheel, ROOT], check=True)
    check(str(next(Path(wheel).glob("*.whl"))), Path(wheel))
    if (ROOT / ".git").exists():
        check(f"git+{ROOT.as_uri()}", Path(clone), "--stage", "fixed")
