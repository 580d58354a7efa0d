import html
import re

import pandas as pd
import pytest

import preposterior
from studies import component, reference, study


@pytest.mark.slow
def test_the_workflow_yields_the_papers_tables_and_figures(command, tmp_path):
    assert len(command("run", "partial-monitoring", "--out", tmp_path).stdout.splitlines()) <= 80
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r"""(src|href)="(?!data:|#)|url\(|@import""", page)
    figures = [path.name for path in (tmp_path / "figures").iterdir()]
    assert page.count("<img") == len(figures)
    expected = {
        "posterior-cdf": 3,
        "critical-posterior-cdf": 6,
        "curve-loss": 1,
        "time-surface-s": 1,
        "level-surface-s": 2,
    }
    assert {start: sum(name.startswith(start) for name in figures) for start in expected} == expected
    table = pd.read_csv(tmp_path / "tables/critical-loss.csv").set_index(["component", "level", "quantity"])
    rows = [row for row in reference("paper")[1] if row[:2] == ("critical", "loss")]
    assert rows
    for _, _, at, value in rows:
        row, column = table.loc[at["component"], at["level"], at["observation"]], f"transition {at['transition']:g}"
        assert row[column] == pytest.approx(value, abs=5 * row[f"{column} se"] + 1e-9)

    def times_written():
        files = [path for path in tmp_path.rglob("*") if path.is_file() and path.name != ".last-run"]
        return {path: path.stat().st_mtime_ns for path in files}

    written = times_written()
    unchanged = command("run", "partial-monitoring", "--out", tmp_path).stdout
    assert "computed" not in unchanged
    assert len(unchanged.splitlines()) <= 25
    assert written == times_written()


@pytest.mark.parametrize(
    "stage",
    [
        {"analysis": "inspection", "time": 0},
        {"analysis": "inspection", "time": "$t", "sweep": {"t": [1, 2, 4], "shape": [0.5, 1, 2], "seed": [1, 2]}},
        {"analysis": "critical-level", "level": [0, 1], "observations": ["monitored"]},
        {"analysis": "posterior", "time": 0, "rate": [0, 0.5, 1]},
        {"analysis": "random-inspection", "time": {"distribution": "fixed", "value": 2}, "draws": 64},
    ],
)
def test_odd_stages_get_a_report_in_which_names_stay_text(tmp_path, stage):
    name = "<b>$\\x$/"
    components = {name: component(3, "$shape"), "b": component(["down", "up"])}
    content = study(components, f"`{name}` + b", "$seed", samples=1024, title="<script>", **stage)
    preposterior.run(content | {"parameters": {"shape": 1, "seed": 0}}, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<img" in page
    assert "<b>" not in page
    assert "<script>" not in page


def findings(content, out):
    preposterior.run(content, out)
    return html.unescape(" ".join(re.findall(r"<p>(.*)</p>", (out / "report.html").read_text())))


REPAIRED = {"cost": 1, "repair": {"distribution": "fixed", "value": 1}}


@pytest.mark.parametrize(
    "stage",
    [
        {"analysis": "critical-level", "level": 0, "observations": "$seen"},
        {"analysis": "posterior", "level": 0, "rate": [0.1, 0.5]},
        {"analysis": "plan", "level": 0, "budget": 1},
        {"analysis": "importance", "draws": 256},
    ],
)
def test_a_sweep_whose_cells_have_different_labels(stage, tmp_path):
    sweep = {"design": ["a", "a + spare"]} | ({"seen": [["state"], ["monitored"]]} if "observations" in stage else {})
    parts = dict.fromkeys(("a", "spare"), component(3, **REPAIRED))
    said = findings(
        study(parts, {"structure": "$design", "independent": True}, samples=1024, sweep=sweep, **stage), tmp_path
    )
    assert "spare" in said
    assert "nan" not in said
    assert ("A sensor on a, read when" in said) == ("seen" in sweep)


def test_a_large_sweep_is_summed_up_and_shown_at_the_studys_own_values(tmp_path):
    sweep = {"life": [1, 2, 4, 9], "wait": [1, 2, 3, 4, 5], "seed": [0, 1]}
    sojourn = [{"distribution": "fixed", "value": value} for value in ("$wait", "$life")]
    parts = {"a": {"states": 2, "sojourn": sojourn}, "b": {"states": 2, "sojourn": sojourn[0]}}
    content = study(parts, "min(a, b)", "$seed", analysis="importance", method="exact", sweep=sweep)
    said = findings(content | {"parameters": {"life": 2, "wait": 5, "seed": 0}}, tmp_path)
    assert "for b runs from 0.167 (life = 1, wait = 5, seed = 0) to 0.9 (life = 9, wait = 1, seed = 0)" in said
    assert "At life = 2, wait = 5, seed = 0:" in said
    assert (tmp_path / "figures" / "main-sweep.png").exists()


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([0.5, 1, 2], "at time 2 or later: that removes"),
        ([0.5, 1, 2], "so a later time may be better"),
        ([50, 80, 99], "so an earlier time may be better"),
        ([0, 1e-5, 2e-5], "in the same unit?"),
    ],
)
def test_a_best_time_at_the_end_of_the_grid(times, words, tmp_path):
    assert words in findings(study(analysis="inspection", time=times, method="exact"), tmp_path)
