"""The section of a user's own stage, which is made from its store alone."""

import html
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import preposterior
from preposterior import Output
from preposterior.engine.files.folder import Folder
from preposterior.report.output.page import write_report
from preposterior.report.sections import section
from studies import environment, write

PLUGIN = '''
import numpy as np
import preposterior


class Corrosion(preposterior.Simulation):
    """The chance that a pipe's wall
    has corroded through.

    This paragraph is for programmers.
    """

    name = "corrosion"
    outputs = {"leaks": preposterior.Output("probability of a leak", ["time"])}

    time: preposterior.Grid
    speed: float

    def sample(self, rng, count):
        return {"leaks": rng.exponential(self.speed, (count, 1)) * np.array(self.time) > 4}
'''


class Assortment(preposterior.Analysis):
    """Outputs of every type & <shape>."""

    name = "assortment"
    outputs = {
        "cost": Output("total cost"),
        "count": Output("bolts in stock"),
        "verdict": Output("what to do"),
        "safe": Output("whether it is safe"),
        "price": Output("price of a metre", ["material"]),
        "grade": Output("grade", ["material"]),
        "stocked": Output("whether it is in stock", ["material"]),
        "wear": Output("depth of wear", ["time", "material"]),
        "overdue": Output("whether work is overdue", ["time"]),
        "gaps": Output("a curve with gaps", ["time"]),
        "unknown": Output("nothing known", ["time"]),
        "field": Output("a field", ["x", "y"]),
        "cube": Output("many dimensions", ["a", "b", "c", "d", "material"]),
        "nothing": Output("an empty list", ["none"]),
        "samples": Output("cores drilled"),
        "value": Output("a number", ["error"]),
        "value_se": Output("a remark that is no standard error", ["error"]),
    }

    time: preposterior.Grid = preposterior.Grid([4, 1, 2, 3])
    material: list[str] = ["steel", "_pvc", "=clay"]

    def compute(self, rng):
        wear = np.outer(self.time, [1.0, 2.0, 3.0])
        return {
            "cost": 12.3456,
            "cost_se": 0.02,
            "count": 123456789012345,
            "verdict": "<b>replace</b>",
            "safe": True,
            "price": [3, 1, 2],
            "price_se": [0.1, np.inf, np.nan],
            "grade": ["A", "B", ""],
            "stocked": [True, False, True],
            "wear": wear,
            "wear_se": wear / 10,
            "overdue": np.array(self.time) > 2,
            "gaps": [np.inf, 1, np.nan, 5],
            "unknown": np.full(4, np.nan),
            "field": np.add.outer(np.arange(40.0), np.arange(20.0) ** 2),
            "cube": np.arange(2 * 3 * 4 * 5 * 3).reshape(2, 3, 4, 5, 3),
            "nothing": [],
            "samples": 7,
            "value": [1e308, -1e308, 0, 1],
            "value_se": ["rough"] * 4,
        }


class Growth(preposterior.Analysis):
    name = "growth"
    outputs = {"depth": Output("depth", ["time"]), "life": Output("life")}

    time: preposterior.Grid
    speed: float = 1.0
    wall: float = 1.0

    def compute(self, rng):
        variables = {"depth": ("time", self.speed * np.array(self.time)), "life": self.wall / self.speed}
        return xr.Dataset(variables, attrs={"warnings": ["The move 1>0 is only a guess."]})


def run_stage(kind, out, parameters=None, *, report=True, **settings):
    content = {"parameters": parameters or {}, "stages": {"main": {"analysis": kind.name, **settings}}}
    return preposterior.run(content, out, analyses=[kind], report=report, progress=False)["main"].to_dataset()


def drawn(results, name):
    """Return the caption of a stage's chart, and its figure."""
    (chart,) = (chart for chart in section(results).charts if chart.name == name)
    figure = Figure()
    chart.draw(figure)
    return chart.caption, figure


@pytest.fixture(scope="module")
def assortment_folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("assortment")
    run_stage(Assortment, out)
    return out


@pytest.fixture
def assortment(assortment_folder):
    return preposterior.open_results(assortment_folder)["main"].to_dataset()


def test_a_stage_is_shown_and_reported_after_its_file_is_gone(command, tmp_path):
    plugin = tmp_path / "corrosion.py"
    plugin.write_text(PLUGIN)
    stage = {"analysis": "corrosion", "time": [5, 10, 20], "speed": 0.4, "samples": 4096}
    study = write(tmp_path / "study.toml", {"stages": {"pipes": stage}})
    out = tmp_path / "out"
    arguments = [sys.executable, "-m", "preposterior", "run", study, "--plugin", plugin, "--out", out, "--no-report"]
    subprocess.run(arguments, env=environment(), check=True, capture_output=True)
    plugin.unlink()

    shown = command("show", out).stdout
    assert "The chance that a pipe's wall has corroded through.\nEach value is the mean of 4,096 samples." in shown
    assert "leaks (probability of a leak) runs from 0.1" in shown
    assert "programmers" not in shown

    table = pd.read_csv(io.StringIO(command("show", out, "--csv").stdout))
    assert list(table) == ["time", "leaks", "leaks se"]
    chance = np.exp(-4 / (0.4 * table["time"]))
    assert (abs(table["leaks"] - chance) < 4.5 * table["leaks se"]).all()
    assert table["leaks se"].values == pytest.approx(np.sqrt(chance * (1 - chance) / 4096).values, rel=0.1)

    command("report", out)
    assert [path.name for path in (out / "figures").iterdir()] == ["pipes-leaks.png"]
    assert [path.name for path in (out / "tables").iterdir()] == ["pipes-leaks.csv"]
    assert "λ" not in (out / "report.html").read_text()


@pytest.mark.parametrize(
    "sentence",
    [
        "cost (total cost) is 12.35(2).",
        "count (bolts in stock) is 123456789012345.",
        "verdict (what to do) is “<b>replace</b>”.",
        "safe (whether it is safe) is true.",
        "samples (cores drilled) is 7.",
        "stocked (whether it is in stock) is true in 2 of 3 cases.",
        "runs from 1.0(1) (time = 1, material = steel) to 12(1) (time = 4, material = =clay).",
        "runs from 1 (time = 1) to 5 (time = 3). That leaves out 2 of 4 values as missing or infinite.",
        "unknown (nothing known) has no finite value.",
    ],
)
def test_each_kind_of_output_gets_a_sentence(sentence, assortment_folder, command):
    assert sentence in command("show", assortment_folder).stdout
    page = (assortment_folder / "report.html").read_text()
    assert sentence in html.unescape(page)
    assert "<b>" not in page


def test_every_output_gets_a_table_and_only_some_a_figure(assortment_folder):
    tables = {path.stem.removeprefix("main-") for path in (assortment_folder / "tables").iterdir()}
    figures = {path.stem.removeprefix("main-") for path in (assortment_folder / "figures").iterdir()}
    assert tables == set(Assortment.outputs)
    assert figures == {"price", "wear", "overdue", "gaps", "field", "cube"}


@pytest.mark.parametrize(
    ("arguments", "lines"),
    [
        (["--table", "count"], ["count", "123456789012345"]),
        (["--table", "stocked"], ["material,stocked", "steel,True", "_pvc,False", "'=clay,True"]),
        (["--table", "gaps"], ["time,gaps", "4,inf", "1,1", "2,", "3,5"]),
        (["--table", "nothing"], ["none,nothing"]),
        (
            ["--table", "wear", "--select", "time=2", "--select", "material=steel"],
            ["time,material,wear,wear se", "2,steel,2,0.2"],
        ),
    ],
)
def test_csv_has_a_row_for_each_value(arguments, lines, assortment_folder, command):
    assert command("show", assortment_folder, "--csv", *arguments).stdout.splitlines() == lines


def test_a_short_last_dimension_runs_across_the_terminal(assortment_folder, command):
    lines = command("show", assortment_folder, "--table", "wear").stdout.splitlines()
    assert "time  material steel  material _pvc  material =clay" in lines


def test_a_short_second_dimension_makes_curves_in_error_bands(assortment):
    caption, figure = drawn(assortment, "wear")
    (axes,) = figure.axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [
        [[time, factor * time] for time in (1, 2, 3, 4)] for factor in (1, 2, 3)
    ]
    top_of_last_band = axes.collections[-1].get_paths()[0].vertices[:, 1].max()
    assert top_of_last_band == pytest.approx(12 + 2 * 1.2)
    assert len(figure.legends[0].get_texts()) == 3
    assert "Bands show two standard errors" in caption


def test_labels_make_bars(assortment):
    _, figure = drawn(assortment, "price")
    (axes,) = figure.axes
    assert [bar.get_width() for bar in axes.patches] == [3, 1, 2]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["steel", "_pvc", "=clay"]


def test_the_caption_names_what_a_figure_holds_fixed_or_leaves_out(assortment):
    caption, figure = drawn(assortment, "cube")
    assert caption == "cube by d, c and b, at material = _pvc, a = 1."
    first_bars = [bar.get_width() for bar in figure.axes[0].patches[:5]]
    assert first_bars == assortment["cube"].values[1, 0, 0, :, 1].tolist()


def test_two_swept_numbers_make_a_surface(tmp_path):
    sweep = {"speed": [4, 1, 2, 3], "wall": [1, 2, 3, 4, 5]}
    results = run_stage(Growth, tmp_path, time=[1, 2], speed="$speed", wall="$wall", sweep=sweep)
    assert [chart.name for chart in section(results).charts] == ["depth", "depth-sweep", "life"]
    _, figure = drawn(results, "life")
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("speed", "wall")
    assert np.allclose(axes.collections[0].get_array(), np.divide.outer([1, 2, 3, 4, 5], [1, 2, 3, 4]))


def test_warnings_and_single_times_are_given_as_they_are(command, tmp_path):
    run_stage(Growth, tmp_path, time=5)
    shown = command("show", tmp_path).stdout
    assert "The results are for time = 5.\ndepth is 5.\nlife is 1.\nWarning: The move 1>0 is only a guess." in shown
    assert "is only a guess" in (tmp_path / "report.html").read_text()


def test_cells_with_different_labels_are_drawn_without_their_padding(tmp_path):
    results = run_stage(Growth, tmp_path, time="$times", sweep={"times": [[1, 3], [2, 4, 6]]})
    _, figure = drawn(results, "depth")
    assert [line.get_xdata().tolist() for line in figure.axes[0].lines] == [[1, 3], [2, 4, 6]]


def store(**variables):
    dataset = xr.Dataset(variables, attrs={"analysis": "mine", "description": "", "warnings": [], "key": "0"})
    return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})


def test_a_figure_moves_to_where_the_values_are():
    values = np.full((20, 2, 2, 2), np.nan)
    values[:, :, :, 0] = 1
    caption, _ = drawn(store(x=(("a", "b", "c", "d"), values)), "x")
    assert caption == "x by a, b and c, at d = 0."


def test_a_large_lazy_array_is_searched_whole_and_drawn_thinned(tmp_path):
    values = np.zeros((3000, 1500), np.float32)
    values[1234, 567] = 9
    results = store(x=(("row", "column"), values)).chunk(row=500)
    content = section(results)
    assert content.findings == ["x runs from 0 (row = 0, column = 0) to 9 (row = 1234, column = 567)."]
    assert "Shown for 300 of the 3,000 choices of row." in content.charts[0].caption

    write_report({"main": results}, Folder(tmp_path))
    assert (
        "of 4,500,000 rows. This prints all of it: preposterior show . main --table "
        in (tmp_path / "report.html").read_text()
    )


def test_dask_arrays_of_every_type_get_the_same_page(assortment, assortment_folder, tmp_path):
    write_report({"main": assortment.chunk()}, Folder(tmp_path))
    assert (tmp_path / "report.html").read_text() == (assortment_folder / "report.html").read_text()


def test_dimensions_named_as_built_in_ones_keep_their_labels():
    results = store(x=(("component", "transition"), [[1, 2], [3, 4]]))
    results = results.assign_coords(component=["pump", "fan"], transition=["up", "1"])
    (table,) = section(results.assign_attrs(state_names='{"pump": ["failed", "new"]}')).tables
    (rendered,) = table.render(most_rows=9, sample_rows=9, most_columns=9)
    assert rendered.header == ["component", "transition up", "transition 1"]


def test_a_stage_keeps_its_section_if_its_name_is_later_built_in():
    assert section(store(x=((), 1.5)).assign_attrs(analysis="plan")).findings == ["x is 1.5."]


def test_a_legend_of_long_labels_stays_inside_the_figure():
    kinds = [f"a long name for the material number {number}" for number in range(6)]
    _, figure = drawn(store(x=(("time", "kind"), np.ones((3, 6)))).assign_coords(kind=kinds), "x")
    legend = figure.legends[0].get_window_extent()
    assert legend.width <= figure.bbox.width
    assert legend.y1 <= figure.axes[0].get_tightbbox().y0
