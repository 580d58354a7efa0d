"""What a reader who is new to the methods needs of a report."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import preposterior
from fleets import fitting, yearly
from preposterior.analyses.fleet.report.deterioration_figures import _scatter_by_chance
from preposterior.report.sections import section
from preposterior.report.tables.money import about, amount, amount_with_error, money
from studies import component, study


def section_of(content, out):
    return section(preposterior.run(content, out, report=False, progress=False)["main"].to_dataset())


def drawn(chart):
    figure = Figure()
    chart.draw(figure)
    return figure


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (16_921.7, np.nan, "16,920"),
        (16_921.7, 2.0, "16,920"),
        (16_921.7, 234.0, "16,920 ± 230"),
        (1.2e9, 0.0, "1,200,000,000"),
        (-0.000123456, np.nan, "−0.0001235"),
        (50.625, 0.011, "50.62 ± 0.01"),
        (3.0, 40.0, "3 ± 40"),
        (999.96, np.nan, "1,000"),
        (0.0, 0.0, "0"),
        (np.nan, np.nan, "n/a"),
    ],
)
def test_money_has_commas_and_no_exponent(value, error, text):
    assert amount_with_error(value, error) == text


def test_a_symbol_goes_before_an_amount_and_a_word_after_it():
    assert money(xr.Dataset(attrs={"currency": "£"}), -16_921) == "−£16,920"
    assert about(xr.Dataset(attrs={"currency": "NOK"}), 16_921) == "about 17,000 NOK"
    assert money(xr.Dataset(), 0.5) == amount(0.5) == "0.5"


def test_a_shortened_table_keeps_the_best_time_of_each_component_that_is_named(tmp_path):
    components = {f"unit{rate}": component(2, 1.0, float(rate)) for rate in range(1, 7)}
    content = section_of(
        study(components, analysis="inspection", time={"start": 0, "stop": 30, "step": 0.1}, method="exact"), tmp_path
    )
    (table,) = content.tables[0].render(most_rows=48, sample_rows=12, most_columns=6)
    assert table.note
    assert len(content.recommended) == 6
    for labels in content.recommended:
        assert labels["component"] in {row[0] for row in table.rows}
        assert labels["time"] in {row[1] for row in table.rows}
        assert f"Inspect {labels['component']} at time {labels['time']}:" in " ".join(content.findings)


def test_a_campaigns_table_keeps_the_cheapest_and_its_advice_names_a_near_miss(tmp_path):
    stage = {
        "units": [*range(1, 30), 100],
        "inspections": 1,
        "horizon": [1, 2, 3],
        "inspection_cost": 1000,
        "samples": 512,
    }
    content = study({"unit": component(2, 2.0)}, analysis="campaign", target=0.9, **stage)
    content = section_of(content | {"currency": "€"}, tmp_path)
    assert "inspect 100 new units once" in content.advice[0]
    assert "That costs €100,000" in content.advice[0]
    assert "A much cheaper campaign just misses the target" in content.advice[0]
    (table,) = next(table for table in content.tables if table.name == "loss").render(4, 2, 6)
    assert "100" in {row[1] for row in table.rows}


def test_surfaces_share_a_scale_and_an_idle_parameter_gets_words(tmp_path):
    components = {"swept": component(2, 1.0, "$rate"), "other": component(2, 3.0, "$rate"), "idle": component(2)}
    stage = {"analysis": "inspection", "time": [1, 2, 4, 8, 16], "method": "exact", "sweep": {"rate": [1, 2, 4, 8]}}
    content = section_of(study(components, **stage), tmp_path)
    assert "Changing rate has no effect on the losses of idle." in content.findings
    assert [chart.name for chart in content.charts] == ["surface-swept", "surface-other", "loss-idle"]
    first, second = (drawn(chart).axes[0] for chart in content.charts[:2])
    assert first.collections[0].get_clim() == second.collections[0].get_clim()
    assert len(first.collections) > 1
    # The best time is in proportion to the prior's rate parameter.
    (best,) = first.lines
    assert (best.get_xdata() / best.get_ydata()).tolist() == [best.get_xdata()[0]] * 4


def test_a_tiny_gain_does_not_fill_its_axis(tmp_path):
    content = section_of(study(analysis="inspection", time=[0.001, 0.002, 0.003], method="exact"), tmp_path)
    low, high = drawn(content.charts[0]).axes[0].get_ylim()
    assert low < 0.85 * high


def test_no_state_is_dropped_from_a_figure(tmp_path):
    names = [f"grade {number}" for number in range(10)]
    posterior = section_of(
        study({"unit": component(names)}, analysis="posterior", time=40, rate=[0, 0.5, 1], method="exact"), tmp_path
    )
    assert [axes.get_title() for axes in drawn(posterior.charts[0]).axes] == [
        f"found in state {name}" for name in names
    ]
    losses = section_of(
        study({"unit": component(names)}, analysis="inspection", time=[5, 40], method="exact"), tmp_path
    )
    labels = {line.get_label() for chart in losses.charts for axes in drawn(chart).axes for line in axes.lines}
    assert len(labels - {"prior"}) == 9


def test_the_scatter_of_a_share_is_the_binomial_one():
    visits = np.array([1.0, 7.0, 20.0, 400.0, 10.0, 10.0])
    shares = np.array([0.3, 0.6, 0.05, 0.5, 0.0, 1.0])
    expected = [stats.binom.ppf(level, visits, shares) / visits for level in (0.05, 0.95)]
    np.testing.assert_allclose(_scatter_by_chance(visits, shares), expected)


def test_a_fit_gives_the_step_of_its_matrix_and_the_source_of_its_method(tmp_path):
    stage = fitting(yearly(lambda *_: [0.3, 0.1, 0.4], units=10, ages=4), samples=200, step=2)
    content = section_of({"time_unit": "years", "stages": {"main": stage}}, tmp_path)
    assert "The chance of each state after 2 years, without maintenance" in [table.title for table in content.tables]
    assert "Moon, Choi and Cha" in content.method


def test_an_autopsy_opens_with_lifetimes(tmp_path):
    """One failure at time 2, with a Gamma(3, 4) prior, gives a Gamma(4, 6) posterior."""
    (tmp_path / "lives.csv").write_text("time,system\n2,failed\n")
    stage = {"analysis": "autopsy", "data": str(tmp_path / "lives.csv"), "method": "exact", "samples": 40_000}
    content = section_of(study({"bulb": component(2, 3.0, 4.0)}, **stage), tmp_path / "out")
    words = content.findings[0].split()
    assert words[:4] == ["The", "median", "life", "is"]
    assert float(words[4]) == pytest.approx(np.log(2) / stats.gamma.median(4, scale=1 / 6), rel=0.02)
