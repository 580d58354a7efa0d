"""Sweeps over scenarios, which doubt matters, and results for a paper."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import preposterior
from known_indices import FUNCTIONS
from preposterior import InputError, RunError, Study
from preposterior.analyses.sensitivity.measures import Regression, choice_measures
from preposterior.estimation.monte_carlo.designs import SobolDesign
from preposterior.report.figures import drawing, fonts
from preposterior.report.sections import section
from preposterior.report.tables.latex import escaped
from preposterior.study.distributions import read_distribution
from studies import TESTS, component, reference, study, write

UNIFORM = {"distribution": "uniform", "low": 0, "high": 1}
ROWS = [{"site": "north", "a": 1, "b": 0.5}, {"site": "south", "a": 2, "b": 1500}]


class Sum(preposterior.Analysis):
    name = "sum"
    outputs = {"y": preposterior.Output("weighted sum"), "gain": preposterior.Output("gain", ["option"])}

    option: list[str] = ["wait", "go"]
    a: float
    b: float

    def compute(self, rng):
        return {"y": self.a + 2 * self.b, "gain": [0, self.a + 2 * self.b - 1.5]}


class Double(preposterior.Analysis):
    name = "double"
    outputs = {"z": preposterior.Output("twice the sum")}

    of: preposterior.Results

    def compute(self, rng):
        return {"z": 2 * float(self.of.y)}


def swept(sweep, **stages):
    main = {"analysis": "sum", "a": "$a", "b": "$b", "sweep": sweep}
    return {"parameters": {"a": 1, "b": 1}, "stages": {"main": main, **stages}}


def drawn(count=128, **keys):
    return {"case": {"count": count, "draw": {"a": UNIFORM, "b": UNIFORM}, **keys}}


@pytest.fixture
def run(tmp_path):
    def run(content, *, report=False):
        results = preposterior.run(content, tmp_path / "out", analyses=[Sum, Double], progress=False, report=report)
        return results, {name: each.cells_computed for name, each in preposterior.last_run(tmp_path / "out").items()}

    return run


@pytest.mark.slow
def test_the_reference_values(command, tmp_path):
    folder = TESTS / "reference" / "scenarios"
    command("run", folder / "study.toml", "--plugin", folder / "plugin.py", "--out", tmp_path)
    results = preposterior.open_results(tmp_path)
    tolerances = pd.read_csv(folder / "expected.csv").tolerance
    for (stage, variable, at, value), tolerance in zip(reference("scenarios")[1], tolerances, strict=True):
        assert abs(results[stage][variable].sel(at) - value) <= tolerance
    assert section(results["worth"].to_dataset()).findings[0].startswith("Find out side_effects first")


@pytest.mark.parametrize(
    "text",
    [
        "site,a,b\nnorth,1,0.5\nsouth,2,1500\n",
        "\ufeffSite;A;B\r\nnorth;1;0,5\r\n\r\nsouth;2;1500\r\n",
        "Our sites\n\nb\tsite\ta\n0.5\tnorth\t1\n1.5e3\tsouth\t2\n",
    ],
)
def test_a_table_gives_what_rows_and_a_dataframe_do(text, run, tmp_path):
    (tmp_path / "sites.csv").write_text(text, encoding="utf-8", newline="")
    for position, scenarios in enumerate(
        [{"rows": ROWS}, {"data": str(tmp_path / "sites.csv")}, {"data": pd.DataFrame(ROWS)}]
    ):
        results, computed = run(swept({"site": scenarios}))
        assert results["main"].y.to_series().to_dict() == {"north": 2, "south": 3002}
        assert results["main"].b.sel(site="south") == 1500
        assert computed == {"main": 0 if position else 2}


def test_only_new_scenarios_are_computed_and_a_reader_gets_its_own(run):
    def both(sweep):
        return swept(sweep, twice={"analysis": "double", "of": "main", "sweep": sweep})

    assert run(both({"site": {"rows": ROWS}}))[1] == {"main": 2, "twice": 2}
    results, computed = run(both({"site": {"rows": [{"site": "east", "a": 0, "b": 0}, *ROWS[::-1]]}}))
    assert computed == {"main": 1, "twice": 1}
    assert results["twice"].z.values.tolist() == [0, 6004, 4]
    for design, each in (("sobol", 1), ("saltelli", 4)):
        run(swept(drawn(10, design=design)))
        assert run(swept(drawn(25, design=design)))[1] == {"main": 15 * each}


def test_scenarios_are_crossed_with_grids_and_may_set_a_single_number(run):
    rows = [{"when": 2, "shape": 1}, {"when": 5, "shape": 3}]
    sweep = {"case": {"rows": rows}, "rate": [4, 5]}
    content = study(
        {"unit": component(2, "$shape", "$rate")}, analysis="inspection", time="$when", method="exact", sweep=sweep
    )
    results = run(content, report=True)[0]["main"].to_dataset()
    working = results.probability.sel(component="unit", state=1)
    np.testing.assert_allclose(working, (1 + results.when / results.rate) ** -results["shape"], rtol=1e-6)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ({"distribution": "normal", "mean": -1, "sd": 2}, stats.norm(-1, 2)),
        ({"distribution": "beta", "a": 2, "b": 5}, stats.beta(2, 5)),
        ({"distribution": "triangular", "low": -1, "mode": 0, "high": 3}, stats.triang(0.25, -1, 4)),
        ({"distribution": "triangular", "low": 1, "mode": 1, "high": 3}, stats.triang(0, 1, 2)),
        ({"distribution": "log-uniform", "low": 1, "high": 50}, stats.loguniform(1, 50)),
        ({"distribution": "lognormal", "median": 2, "error_factor": 3}, stats.lognorm(np.log(3) / 1.6448536, 0, 2)),
        ({"distribution": "lognormal", "low": 2 / 3, "high": 6}, stats.lognorm(np.log(3) / 1.6448536, 0, 2)),
    ],
)
def test_the_distributions(written, expected):
    probabilities = np.linspace(0.01, 0.99, 9)
    found = read_distribution(written, is_time=False).quantile(probabilities)
    np.testing.assert_allclose(found, expected.ppf(probabilities), rtol=1e-6, atol=1e-12)


def assert_covered(estimates, truth):
    """With 7 degrees of freedom, 3 standard errors cover 98%. Errors that are far too large fail too."""
    values, errors = np.array(estimates).transpose(1, 0, 2)
    assert (abs(values - truth) <= 3 * errors + 1e-12).mean() > 0.95
    assert np.sqrt((errors**2).mean()) < 4 * np.sqrt(((values - truth) ** 2).mean())


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("is_saltelli", [False, True])
def test_the_standard_errors_of_the_indices_cover_the_closed_forms(name, is_saltelli):
    function = FUNCTIONS[name]
    names = tuple(map(str, range(len(function.total))))
    designs = [SobolDesign(names, (), 256 if is_saltelli else 1000, is_saltelli, seed) for seed in range(30)]
    fits = [Regression(design, function.at(design.uniforms())[:, None]) for design in designs]
    assert_covered([fit.first_order().at((..., 0)) for fit in fits], function.first_order)
    if is_saltelli:
        assert_covered([fit.total().at((..., 0)) for fit in fits], function.total)


@pytest.mark.parametrize("count", [256, 2048])
def test_the_standard_errors_of_the_worths_cover_the_closed_forms(count):
    """The gain of going ahead is normal, and so is its mean given each parameter."""
    weights = np.array([2, 1, 0.5, 0])

    def worth(sd):
        return sd * stats.norm.pdf(0.4 / sd) - 0.4 * stats.norm.cdf(-0.4 / sd) if sd else 0

    found = []
    for seed in range(150):
        design = SobolDesign(tuple("abcd"), (), count, False, seed)
        gains = 0.4 + stats.norm.ppf(design.uniforms()) @ weights
        found.append(choice_measures(design, np.column_stack([0 * gains, gains])))
    whole = np.linalg.norm(weights)
    assert_covered([each["evppi"] for each in found], list(map(worth, weights)))
    assert_covered([np.reshape(each["evpi"], (2, 1)) for each in found], worth(whole))
    assert_covered([each["probability_best"] for each in found], stats.norm.cdf([-0.4 / whole, 0.4 / whole]))


def test_a_sensitivity_says_what_to_find_out_first(run):
    stage = {"analysis": "sensitivity", "of": "main"}
    choice = stage | {"variable": "gain", "choose": "option", "goal": "most"}
    results, _ = run(swept(drawn(256, design="saltelli"), shares=stage | {"variable": "y"}, worth=choice), report=True)
    np.testing.assert_allclose([results["shares"].first_order, results["shares"].total], [[0.2, 0.8]] * 2, atol=1e-3)
    np.testing.assert_allclose(results["worth"].evppi, [1 / 8, 1 / 4], atol=0.005)
    assert results["worth"].first_order.sel(option="wait").isnull().all()
    findings = {name: section(results[name].to_dataset()).findings[0] for name in ("shares", "worth")}
    assert findings["shares"].startswith("Find out b first: knowing it would remove 80% of the variance of y")
    assert findings["worth"].startswith("Find out b first: knowing it before the choice is worth about 0.25")
    with pytest.raises(RunError, match=r"options has 'og', which is not a label of option"):
        run(swept(drawn(256, design="saltelli"), worth=choice | {"options": ["wait", "og"]}))


def test_a_decision_over_scenarios_says_where_each_strategy_wins(run):
    pump = {"states": 3, "moves": {"2>1": 0.3, "1>0": 0.6}, "evident": [0], "state_cost": {"0": "$loss"}}
    pump |= {"actions": {"mend": {"cost": 20, "to": 2}}, "sensors": {"eye": {"cost": "$price"}}}
    draw = {"loss": UNIFORM | {"low": 200, "high": 210}, "price": UNIFORM | {"high": 100}}
    content = study({"pump": pump}, analysis="decision", step=1, horizon=8, sweep={"case": {"count": 64, "draw": draw}})
    content["stages"]["worth"] = {"analysis": "sensitivity", "of": "main", "variable": "cost", "choose": "strategy"}
    results, _ = run(content, report=True)
    advice = " ".join(section(results["main"].to_dataset()).advice)
    assert "The strategy eye is the best in 100% of those with price below about" in advice
    assert results["worth"].strategy.values.tolist() == ["no-inspection", "periodic", "optimal", "eye"]
    assert results["worth"].probability_best.sel(strategy="eye") == (results["main"].best_strategy == "eye").mean()
    findings = " ".join(section(results["worth"].to_dataset()).findings)
    assert "Find out price first" in findings
    assert "tuned to it" in findings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,a,bee\nx,1,2\n", "has the column 'bee', which is no parameter"),
        ("site,a,b\nx,1,2\ny,,2\n", r"(?s)[Rr]ow 3.*a is blank"),
        ("site,a\nx,1\nx,2\n", "has the site 'x' twice, in the scenarios 1 and 2"),
        ("site,a\nx,1\ny,lots\n", r"stages\.main\.a is 'lots'.*at site = y"),
        ("site\nx\ny\n", "sets no parameter"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(text, message, tmp_path):
    (tmp_path / "sites.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Study(swept({"site": {"data": str(tmp_path / "sites.csv")}}), analyses=[Sum])


@pytest.mark.parametrize(
    ("sweep", "keys", "message"),
    [
        ({"site": {"rows": [{"a": 1}, {"b": 2}]}}, {}, r"rows\[\d\] lacks b"),
        ({"site": {"rows": [{"c": 1}]}}, {}, r"c is not a parameter"),
        ({"site": {"rows": ROWS}, "a": [1, 2]}, {}, "sets a, and so does another entry"),
        ({"site": {"rows": ROWS, "count": 3}}, {}, "has count and rows"),
        ({"y": {"rows": [{"a": 1}]}}, {}, "has the name of one of this analysis's results"),
        (drawn(10**6, design="saltelli"), {}, "makes 4,000,000 scenarios, over the limit"),
        ({"case": {"count": 9, "draw": {"a": UNIFORM | {"high": -1}}}}, {}, "low must be the smaller"),
        (drawn(32), {}, "too small for the indices.*Set count = 64"),
        (drawn(100, design="saltelli"), {}, "power of two.*Set count = 128"),
        ({"a": [1, 2]}, {}, "0 drawn sets of scenarios"),
        (drawn(), {"variable": "yy"}, r"variable is 'yy', which sum does not give"),
        (drawn(), {"choose": "option"}, "choose names option, which is not an open dimension of y"),
    ],
)
def test_bad_scenarios_are_refused_by_their_key(sweep, keys, message):
    with pytest.raises(InputError, match=message):
        Study(swept(sweep, ask={"analysis": "sensitivity", "of": "main", "variable": "y", **keys}), analyses=[Sum])


def test_a_draw_that_a_setting_forbids_names_its_scenario():
    draw = {"rate": {"distribution": "normal", "mean": 1, "sd": 1}}
    content = study(
        {"unit": component(2, 1, "$rate")}, analysis="inspection", time=1, sweep={"case": {"count": 64, "draw": draw}}
    )
    with pytest.raises(InputError, match=r"prior\.rate is -.*greater than 0"):
        Study(content | {"parameters": {"rate": 1}})
    with pytest.raises(InputError, match=r"at case = \d+"):
        Study(content | {"parameters": {"rate": 1}})


@pytest.fixture
def two_runs(command, tmp_path):
    parts = {"a_1 & 50%": component(3, 1, "$rate"), "b": component(2, "$shape")}
    content = study(parts, analysis="inspection", time=[1, 2, 4, 8], samples=4096, sweep={"shape": [1, 2, 3]})
    path = write(tmp_path / "study.toml", content | {"parameters": {"rate": 5}})
    command("run", path, "--out", tmp_path / "old")
    command("run", path, "--out", tmp_path / "new", "--set", "rate=7", "--no-report")
    return tmp_path / "old", tmp_path / "new"


def test_results_for_a_paper(two_runs, command):
    old, new = two_runs
    assert len(list(old.glob("figures/main-loss-*.png"))) == 2, "the values of a prior share a figure"
    command("report", old, "--figures", "svg")
    assert all(path.with_suffix(".svg").read_text().count("<path") > 20 for path in old.glob("figures/*.png"))
    assert "Each curve is for one shape" in (old / "figures" / "main-loss-b.txt").read_text()

    table = command("show", old, "main", "--table", "prior", "--latex").stdout
    assert r"a\_1 \& 50\%" in table
    assert table.count(r"\toprule") == table.count(r"\bottomrule") == 1
    if shutil.which("pdflatex"):
        table += command("show", old, "main", "--table", "loss", "--latex").stdout
        page = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
        (old / "paper.tex").write_text(f"{page}\n{table}\\end{{document}}\n", encoding="utf-8")
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=old, check=True, capture_output=True)

    changes = command("diff", old, new).stdout
    assert "parameters.rate: 5 → 7" in changes
    assert "- At shape = " in changes
    assert "standard errors" in changes
    assert command("diff", old, old).stdout == "The inputs are the same.\n\nmain is unchanged.\n"


def test_text_stays_text_in_latex():
    assert escaped(r"\input{x} ~ -1.5(2)e-5 a-1") == r"\textbackslash{}input\{x\} \textasciitilde{} $-$1.5(2)e$-$5 a-1"


def test_a_name_in_another_script_gets_a_font_or_the_name_of_one():
    def titled(text):
        return drawing.render(lambda figure: drawing.panels(figure, text, (1, 1), 1))

    assert titled("насос").lacking == ""
    assert titled("泵").lacking == ("" if fonts.families_with("泵") else "泵")
    assert "Install Noto Sans CJK and Noto Sans Devanagari" in fonts.advice("泵प")
