"""The index of a report, by which a run keeps or deletes the files of an earlier one."""

import subprocess
import sys

from preposterior.engine.encoding import seal
from studies import environment, study, write

STUDY = study(analysis="inspection", time=[1, 2], method="exact")


def test_an_index_of_another_version_still_says_which_files_to_delete(command, tmp_path):
    out = tmp_path / "out"
    obsolete = ["tables/main-old.csv", "figures/main-old.png", "tables/dropped-loss.csv"]
    not_the_reports = ["tables/unlisted.csv", "notes.txt"]
    for file in obsolete + not_the_reports:
        (out / file).parent.mkdir(parents=True, exist_ok=True)
        (out / file).write_text("")
    entries = {
        "main": {"key": "0" * 64, "files": obsolete[:2], "summary": {"of": "another shape"}},
        "dropped": {"key": "", "files": [obsolete[2], "notes.txt"]},
    }
    (out / ".report").write_bytes(seal(entries))

    command("run", write(tmp_path / "study.toml", STUDY), "--out", out)

    assert not any((out / file).exists() for file in obsolete)
    assert all((out / file).exists() for file in not_the_reports)
    assert (out / "tables/main-loss.csv").exists()


def test_an_unchanged_run_prints_the_same_summary_without_the_heavy_libraries(command, tmp_path):
    arguments = ["run", str(write(tmp_path / "study.toml", STUDY)), "--out", str(tmp_path / "out"), "--tables"]
    first_output = command(*arguments).stdout
    summary = first_output[: first_output.index("main: computed")]
    assert "Gamma priors" in summary

    code = (
        "import sys; from preposterior.cli.main import main; main(standalone_mode=False); "
        "assert not {'xarray', 'matplotlib'} & set(sys.modules)"
    )
    second_run = subprocess.run(
        [sys.executable, "-c", code, *arguments], env=environment(), capture_output=True, text=True
    )
    assert second_run.returncode == 0, second_run.stderr
    assert second_run.stdout.startswith(summary)
