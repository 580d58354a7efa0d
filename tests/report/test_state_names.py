"""Moves are shown by the names of their states, while stores and CSV files keep the numbers."""

import html

import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text

import preposterior
from preposterior import caveats
from preposterior.caveats import Caveat, stored_caveats, warning_attributes
from preposterior.report.output.terminal import summarise_stage
from preposterior.report.sections import section, warnings
from studies import TESTS, component, study

RELEASED = TESTS / "stored" / "version-1-every-analysis"
PUMP = component(["failed", "worn", "new"], cost=1)
VALVE = component(["stuck", "free"], cost=1)


def results_of(content, out, stage="main"):
    return preposterior.run(content, out, report=False, progress=False)[stage].to_dataset()


def figure_texts(results):
    texts = set()
    for chart in section(results).charts:
        figure = Figure()
        chart.draw(figure)
        texts |= {text.get_text() for text in figure.findobj(Text)}
    return texts


def blocks(results, name):
    return [table for table in summarise_stage("main", results).tables if table.name == name]


@pytest.mark.parametrize(
    "stage",
    [
        {"analysis": "posterior", "time": 3, "rate": [0.1, 0.5], "method": "exact"},
        {"analysis": "inspection", "time": 3, "method": "exact"},
        {"analysis": "inspection", "time": [1, 3], "method": "exact"},
        {"analysis": "inspection", "time": [1, 2, 3, 4], "method": "exact", "sweep": {"shape": [1, 2, 3, 4]}},
        {"analysis": "plan", "level": 0, "method": "exact"},
        {"analysis": "campaign", "units": 2, "inspections": 1, "horizon": 3, "samples": 256},
    ],
)
def test_no_rate_of_a_named_component_is_shown_by_number(stage, command, tmp_path):
    content = study({"pump": PUMP | {"prior": {"shape": "$shape", "rate": 5}}}, "pump", **stage)
    results = results_of(content | {"parameters": {"shape": 1}}, tmp_path)
    shown = command("show", tmp_path).stdout
    in_figures = " ".join(figure_texts(results))
    assert "worn>failed" in shown
    assert "new>worn" in shown
    assert "λ₁" not in shown + in_figures
    assert ("worn>failed" in in_figures) == (stage["analysis"] in ("posterior", "inspection"))

    for table in section(results).tables:
        assert b"worn>" not in table.csv()
    assert results["transition"].values.tolist() == [1, 2]


def test_components_with_different_names_get_a_header_each(command, tmp_path):
    components = {"pump": PUMP, "valve": VALVE, "fan": component(2, shape=3), "spare": PUMP}
    results = results_of(study(components, analysis="inspection", time=3, method="exact"), tmp_path)
    pumps, valve, fan = blocks(results, "prior")
    assert pumps.header == ["component", "quantity", "worn>failed", "new>worn"]
    assert [row[0] for row in pumps.rows if row[0]] == ["pump", "spare"]
    assert valve.header == ["component", "quantity", "free>stuck"]
    assert fan.header == ["component", "quantity", "λ₁"]
    assert fan.rows[0] == ["fan", "shape", "3"]

    command("report", tmp_path)
    assert "<th>free>stuck</th>" in html.unescape((tmp_path / "report.html").read_text())
    csv_lines = (tmp_path / "tables/main-prior.csv").read_text("utf-8-sig").splitlines()
    assert csv_lines[0] == "component,quantity,transition 1,transition 2"
    assert len(csv_lines) == 1 + 4 * 3

    by_row = command("show", tmp_path, "--table", "prior_shape", "--select", "transition=free>stuck").stdout
    assert ["valve", "free>stuck", "1"] in [line.split() for line in by_row.splitlines()]
    assert "new>worn" not in by_row


def test_names_follow_the_cells_of_a_sweep(tmp_path):
    sweep = {"states": [["failed", "good"], ["down", "slow", "up"]]}
    content = study({"unit": component("$states")}, analysis="inspection", time=3, method="exact", sweep=sweep)
    results = results_of(content, tmp_path)
    assert [block.header[3:] for block in blocks(results, "prior")] == [["good>failed"], ["slow>down", "up>slow"]]
    assert {"good>failed", "up>slow"} <= figure_texts(results)


def test_unnamed_states_keep_their_symbols_in_one_table(tmp_path):
    components = {"a": component(2), "b": component(3)}
    results = results_of(study(components, analysis="posterior", time=3, method="exact"), tmp_path)
    (table,) = blocks(results, "mean")
    assert table.header[-2:] == ["λ₁", "λ₂"]
    assert "moves the mean of its rate of leaving state 1" in section(results).findings[0]


def test_a_released_store_is_named_from_its_coordinate(released, command):
    shown = command("show", released / "station", "posterior-at-level").stdout
    assert "the mean of the rate used>worn from 0.333 to 0.231 if it is found in state used" in shown
    assert "λ" not in shown
    # A released `plan` has no names in its store.
    assert "λ₃" in command("show", released / "station", "plan").stdout


def test_a_fit_names_its_moves_in_tables(released, command):
    shown = command("show", released / "fleets", "pumps").stdout
    assert "Warning: The records barely inform the rate of 1>0:" in shown
    assert "\nnew>used " in shown

    selected = command("show", released / "fleets", "pumps", "--select", "move=used>worn", "--csv").stdout
    assert [line.partition(",")[0] for line in selected.splitlines()] == ["move", "2>1"]
    assert "\n1>2 " in command("show", released / "fleets", "marginal").stdout


def test_maintenance_and_strata_and_calibration_are_named(tmp_path):
    fit = {"analysis": "deterioration", "component": "pump", "data": str(RELEASED / "pumps.csv"), "samples": 200}
    repairs = {"every": 2, "outcomes": ["worn>new", "worn>worn"]}
    stages = {
        "check": {"analysis": "calibration", "fit": "plain", "simulations": 50},
        "plain": fit,
        "rich": fit | {"maintenance": repairs, "periods": [3]},
    }
    components = {"valve": VALVE, "pump": component(["failed", "worn", "used", "new"])}
    tree = preposterior.run({"components": components, "stages": stages}, tmp_path, report=False, progress=False)

    rich = tree["rich"].to_dataset()
    assert {row[0] for row in blocks(rich, "repair")[0].rows} == {"worn>new", "worn>worn"}
    assert {"worn to failed", "maintenance worn to new"} <= figure_texts(rich)
    assert any("the rate of worn>failed (period" in warning for warning in warnings(rich))
    check = tree["check"].to_dataset()
    assert "rate worn>failed" in [row[0] for row in blocks(check, "uniformity")[0].rows]
    assert "rate worn>failed" in figure_texts(check)
    assert "rate 1>0" in check["parameter"]


def test_a_warning_names_only_the_rates_that_have_names_and_leaves_other_text_alone():
    facts = {"first": caveats.rate("pump", 2), "second": caveats.rate("pump 2", 1), "units": ["1>0", "{0}", "c"]}
    warning = Caveat("made-up", "{first} and {second}, or {move}, in {units:2}.", move=caveats.move("1>3"), **facts)
    attributes = {"analysis": "plan", "state_names": '{"pump": ["failed", "worn", "new"]}'}
    results = xr.Dataset(coords={"component": ["pump", "pump 2"]}, attrs=attributes | warning_attributes([warning]))
    assert results.attrs["warnings"] == ["λ2 of pump and λ1 of pump 2, or 1>3, in 1>0, {0} and 1 more."]
    assert warnings(results) == [
        "the rate new>worn of pump and the rate of leaving state 1 of pump 2, or 1 to 3, in 1>0, {0} and 1 more."
    ]
    assert stored_caveats(results.attrs) == (warning,)
