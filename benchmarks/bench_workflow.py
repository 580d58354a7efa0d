"""The `partial-monitoring` workflow as a whole process, and memory against the number of samples."""

import tempfile
from pathlib import Path

from measuring import command, verdict


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command("partial-monitoring", Path(folder, "compiling"))
        out = Path(folder, "out")
        cold = command("partial-monitoring", out)
        verdict("The workflow", str(cold), cold.seconds < 30 and cold.megabytes < 1000, "30 s and 1 GB")
        print(f"Unchanged: {command('partial-monitoring', out)}")
        options = ["--stage", "curve", "--no-report", "--force", "--set"]
        few, many = (command("partial-monitoring", out, *options, f"stages.curve.samples={n}") for n in (2**24, 2**28))
        growth = many.megabytes / few.megabytes
        verdict("The curve from 2^24 and 2^28 samples", f"{few} and {many}", growth < 1.1, "no growth in memory")


if __name__ == "__main__":
    main()
