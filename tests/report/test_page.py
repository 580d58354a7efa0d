import re

import pandas as pd
import pytest

import preposterior
from studies import component, reference, study


def test_the_workflow_yields_the_papers_tables_and_figures(command, tmp_path):
    command("run", "partial-monitoring", "--out", tmp_path)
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
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*") if path.is_file()}
    assert "computed" not in command("run", "partial-monitoring", "--out", tmp_path).stdout
    assert written == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*") if path.is_file()}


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
