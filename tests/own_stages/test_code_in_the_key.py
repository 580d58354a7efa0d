"""An edit to any of the user's files or data that a stage can reach computes it again."""

import functools
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import preposterior
from preposterior import Analysis, Output
from preposterior.engine.keys.class_code import ClassCode
from preposterior.stage.own.plugins import loaded_plugins
from studies import environment, write

PLUGIN = '''
import preposterior
{imports}

OFFSET = 100


def unused():
    return 7


class Sum(preposterior.Analysis):
    """A sum."""

    name = "sum"
    outputs = {{"total": preposterior.Output("the total")}}

    def compute(self, rng):
        # A comment.
        {statement}
        return {{"total": OFFSET + {call} + 10}}
'''
HELPER = "FACTOR = 2\n\n\ndef helper():\n    return FACTOR * 1000\n"
STUDY = {"stages": {"main": {"analysis": "sum"}}}
WAYS_TO_IMPORT = {
    "name": ("from sibling import helper", "", "helper()"),
    "module": ("import sibling", "", "sibling.helper()"),
    "inside": ("", "from sibling import helper", "helper()"),
    "relative": ("from .sibling import helper", "", "helper()"),
    "relative inside": ("", "from . import sibling", "sibling.helper()"),
}


def write_plugin(folder, way):
    imports, statement, call = WAYS_TO_IMPORT[way]
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(PLUGIN.format(imports=imports, statement=statement, call=call))
    (folder / "sibling.py").write_text(HELPER)
    if "relative" in way:
        (folder / "__init__.py").touch()
    return folder / "mine.py"


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("way", WAYS_TO_IMPORT)
def test_edits_to_a_plugin_and_its_sibling(run, tmp_path, way):
    plugin = write_plugin(tmp_path / "code", way)

    def rerun():
        reason = run(STUDY, "--plugin", plugin)["main"]["reason"]
        return reason, int(preposterior.open_results(tmp_path / "out")["main"].total)

    assert rerun() == ("first run", 2110)
    replace_in(plugin, "A comment.", "Other words.")
    replace_in(plugin, "OFFSET = 100", "OFFSET = (100)\n")
    assert rerun() == ("up to date", 2110)
    for file, old, new, total in [
        ("mine.py", "return 7", "return 8", 2110),
        ("mine.py", "+ 10", "+ 20", 2120),
        ("mine.py", "OFFSET = (100)", "OFFSET = 300", 2320),
        ("sibling.py", "FACTOR = 2", "FACTOR = 3", 3320),
        ("sibling.py", "* 1000", "* 2000", 6320),
    ]:
        replace_in(plugin.with_name(file), old, new)
        assert rerun() == ("the code changed", total)


@pytest.mark.parametrize("as_file", [True, False], ids=["script", "no source"])
@pytest.mark.slow
def test_edits_to_main_are_seen_and_an_unchanged_one_computes_nothing(tmp_path, as_file):
    script = write_plugin(tmp_path, "name")
    ending = f"""
study = preposterior.Study({STUDY}, analyses=[Sum])
print(preposterior.dry_run(study, "out")["main"].cells_computed)
print(int(preposterior.run(study, "out", report=False)["main"].total))
"""
    script.write_text(script.read_text() + ending)

    def rerun():
        arguments = [script] if as_file else ["-c", script.read_text()]
        output = subprocess.check_output([sys.executable, "-B", *arguments], cwd=tmp_path, text=True)
        return list(map(int, output.split()))

    assert rerun() == [1, 2110]
    assert rerun() == [0, 2110]
    replace_in(script, "+ 10", "+ 20")
    assert rerun() == [1, 2120]


def test_a_value_that_is_changed_at_the_prompt_is_seen_but_a_memo_is_not(tmp_path):
    settings = {"scale": 2}
    calls = []

    class Scaled(Analysis):
        name = "sum"
        outputs = {"total": Output("total")}

        def compute(self, rng):
            calls.append(1)
            return {"total": settings["scale"]}

    study = preposterior.Study(STUDY, analyses=[Scaled])
    assert preposterior.run(study, tmp_path, report=False)["main"].total == 2
    assert preposterior.run(study, tmp_path, report=False)["main"].total == 2
    assert len(calls) == 1
    settings["scale"] = 3
    assert preposterior.run(study, tmp_path, report=False)["main"].total == 3


def digest_with(value):
    class Holder(Analysis):
        def compute(self, rng):
            return value

    return ClassCode.of(Holder).live_digest


class Model:
    def __init__(self, slope):
        self.slope = slope


@pytest.mark.parametrize(
    "make",
    [
        lambda x: np.array([1.0, x]),
        lambda x: {"a": [x], "b": {1, 2}},
        lambda x: stats.weibull_min(x),
        lambda x: functools.partial(max, x),
        lambda x: functools.cache(lambda: x),
        lambda x: np.vectorize(lambda y: x * y),
        lambda x: __import__("numba").njit(lambda y: x * y),
        lambda x: __import__("pandas").DataFrame({"a": [x], "b": ["text"]}),
        lambda x: __import__("scipy.interpolate").interpolate.CubicSpline([0, 1, 2], [0, x, 1]),
        lambda x: lambda y=x: y,
        lambda x: type("Constants", (), {"slope": x}),
        Model,
    ],
)
def test_data_of_many_kinds_count_by_their_value(make):
    first = digest_with(make(2.0))
    np.random.seed(1)  # noqa: NPY002  (SciPy's distributions hold NumPy's global generator)
    assert digest_with(make(2.0)) == first
    assert digest_with(make(3.0)) != first


def test_an_installed_analysis_is_found_by_its_entry_point(tmp_path):
    site = tmp_path / "site-packages"
    write_plugin(site, "name")
    metadata = site / "mine-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (metadata / "top_level.txt").write_text("mine\nsibling\n")
    (metadata / "entry_points.txt").write_text("[preposterior.analyses]\nbroken = absent:Nothing\nother = mine:Sum\n")
    (tmp_path / "study.toml").write_text('[stages.main]\nanalysis = "sum"\n')

    def reason():
        command = [sys.executable, "-B", "-m", "preposterior", "run", "study.toml", "--json", "--no-report"]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment({"PYTHONPATH": site}))
        return json.loads(output)["stages"]["main"]["reason"]

    assert reason() == "first run"
    replace_in(site / "sibling.py", "FACTOR = 2", "FACTOR = 3")
    assert reason() == "the code changed"
    assert preposterior.open_results(tmp_path / "results/study")["main"].total == 3110


HEAD = """
import functools, importlib, os, sqlite3, subprocess, tempfile
from pathlib import Path
import numpy as np, pandas as pd, preposterior
"""
TAIL = """
class Sum(preposterior.Analysis):
    name = "sum"
    outputs = {{"total": preposterior.Output("total")}}

    def compute(self, rng):
        return {{"total": float({expression})}}
"""
# Each has some definitions and an expression whose value is 2, and that becomes 3 when the 2 among them does.
UNNAMED = {
    "a global in a query": ("LIMIT = 2", "len(pd.DataFrame({'age': range(1, 9)}).query('age <= @LIMIT'))"),
    "a global in eval": ("LIMIT = 2", "eval('LIM' + 'IT')"),
    "a function by its name": ("def law(): return 2", "globals()['la' + 'w']()"),
    "a subclass": ("class Law: pass\nclass Linear(Law): depth = 2", "Law.__subclasses__()[0].depth"),
    "a docstring": ("def law(): '2'", "law.__doc__"),
}


def write_sum(folder, definitions, expression):
    (folder / "mine.py").write_text(HEAD + definitions + TAIL.format(expression=expression))
    return folder / "mine.py"


@pytest.fixture
def rerun(run, tmp_path, monkeypatch):
    """Runs the plugin in the test's folder, and returns the reason and the total."""
    monkeypatch.chdir(tmp_path)

    def invoke(*options):
        reason = run(STUDY, "--plugin", "mine.py", *options)["main"]["reason"]
        return reason, float(preposterior.open_results(tmp_path / "out")["main"].total)

    return invoke


@pytest.mark.parametrize("case", UNNAMED)
def test_what_the_code_reaches_without_naming_it_is_in_the_key(rerun, tmp_path, case):
    definitions, expression = UNNAMED[case]
    write_sum(tmp_path, definitions, expression)
    assert rerun() == ("first run", 2)
    assert rerun() == ("up to date", 2)
    write_sum(tmp_path, definitions.replace("2", "3"), expression)
    assert rerun() == ("the code changed", 3)


def test_the_same_holds_with_no_file_and_on_a_worker_that_lacks_the_code(tmp_path, servers):
    scheduler = servers.scheduler()
    servers.workers(scheduler, "far")
    lines = [HEAD, "import distributed", f"client = distributed.Client({scheduler.address!r})"]
    for definitions, expression in UNNAMED.values():
        for number in "23":
            lines += [definitions.replace("2", number), TAIL.format(expression=expression)]
            options = "analyses=[Sum], client=client, report=False, progress=False"
            lines.append(f"print(int(preposterior.run({STUDY}, 'out', {options})['main'].total))")
    printed = subprocess.check_output([sys.executable, "-c", "\n".join(lines)], cwd=tmp_path, text=True)
    assert printed.split() == ["2", "3"] * len(UNNAMED)


READERS = {
    "pathlib": "Path('price.txt').read_text()",
    "numpy": "np.loadtxt('price.txt')",
    "pandas": "pd.read_csv(Path('price.txt').absolute(), header=None).iloc[0, 0]",
    "a memo": "remembered()",
    "another program": "subprocess.check_output(['cat', 'price.txt'])",
    "a shell": "subprocess.check_output('cat <price.txt', shell=True)",
    "an option": "subprocess.check_output(['dd', 'status=none', 'if=price.txt'])",
    "a program in another folder": "subprocess.check_output(['cat', Path.cwd().name + '/price.txt'], cwd='..')",
    "a file that could be written": "(file := open('price.txt', 'a+'), file.seek(0), file.read(), file.close())[2]",
}


@pytest.mark.parametrize("reader", READERS)
def test_a_file_that_the_code_opens_by_itself_is_in_the_key(rerun, tmp_path, reader):
    write_sum(tmp_path, "@functools.cache\ndef remembered(): return Path('price.txt').read_text()", READERS[reader])
    (tmp_path / "price.txt").write_text("2")
    assert rerun() == ("first run", 2)
    assert rerun() == ("up to date", 2)
    (tmp_path / "price.txt").write_text("3")
    reason, total = rerun()
    assert (reason.endswith("price.txt changed"), total) == (True, 3)
    (tmp_path / "price.txt").write_text("2")
    assert rerun() == ("up to date", 2)


def test_so_are_a_listing_a_database_a_module_by_computed_name_and_a_variable(rerun, tmp_path, monkeypatch):
    terms = [
        "len(list(Path('sites').glob('*.csv')))",
        "sqlite3.connect('assets.db').execute('select count(*) from units').fetchone()[0]",
        "importlib.import_module('la' + 'w').DEPTH",
        "int(os.environ['PUMP_PRICE'])",
    ]
    write_sum(tmp_path, "", " + ".join(terms))
    (tmp_path / "sites").mkdir()
    (tmp_path / "law.py").write_text("DEPTH = 10")
    monkeypatch.setenv("PUMP_PRICE", "100")
    with closing(sqlite3.connect("assets.db", isolation_level=None)) as database:
        database.execute("create table units (name)")
        assert rerun() == ("first run", 110)
        (tmp_path / "sites/north.csv").touch()
        assert rerun() == ("the file sites changed", 111)
        database.execute("insert into units values ('pump')")
    assert rerun()[1] == 112
    (tmp_path / "law.py").write_text("DEPTH = 20")
    assert rerun()[1] == 122
    monkeypatch.setenv("PUMP_PRICE", "200")
    assert rerun() == ("the code changed", 222)
    assert rerun() == ("up to date", 222)


def test_a_class_that_finds_a_file_already_read_by_another_reruns_too(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plugin = write_sum(tmp_path, "@functools.cache\ndef price(): return Path('price.txt').read_text()", "price()")
    plugin.write_text(plugin.read_text() + "\nclass Again(Sum):\n    name = 'again'\n")
    content = {"stages": {"main": {"analysis": "sum"}, "again": {"analysis": "again"}}}
    for price in (2, 3):
        (tmp_path / "price.txt").write_text(str(price))
        run(content, "--plugin", plugin)
        assert preposterior.open_results("out")["again"].total == price


def test_a_file_that_is_edited_while_its_cell_runs_fails_that_cell(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    definitions = """
import threading
def read_and_see_edited():
    price = Path("price.txt").read_text()
    editor = threading.Thread(target=Path("price.txt").write_text, args=["30"])
    editor.start()
    editor.join()
    return price
"""
    (tmp_path / "price.txt").write_text("2")
    arguments = [
        write(tmp_path / "study.toml", STUDY),
        "--plugin",
        write_sum(tmp_path, definitions, "read_and_see_edited()"),
    ]
    assert (
        "It reads price.txt, which changed during the run" in command("run", *arguments, "--no-report", status=1).stderr
    )


def test_an_edited_file_makes_a_store_stale_even_if_the_cache_is_lost(rerun, command, tmp_path):
    write_sum(tmp_path, "", READERS["pathlib"])
    (tmp_path / "price.txt").write_text("2")
    rerun()
    shutil.rmtree(tmp_path / "out/.cache")
    (tmp_path / "price.txt").write_text("3")
    command("run", "study.toml", "--plugin", "mine.py", "--out", "out", "--cached-only", "--no-report")
    assert preposterior.open_results("out", stale=True)["main"].attrs["stale"]


def test_a_folder_that_the_code_writes_to_a_database_s_log_and_a_variable_by_its_start(rerun, tmp_path, monkeypatch):
    terms = [
        "len(list(Path('sites').glob('*.csv'))) + Path('sites/total.txt').write_text('')",
        "sqlite3.connect('file:assets.db?mode=ro', uri=True).execute('select count(*) from units').fetchone()[0]",
        "int(os.environ['PRICE_' + 'north'.upper()])",
    ]
    write_sum(tmp_path, "", " + ".join(terms))
    (tmp_path / "sites").mkdir()
    monkeypatch.setenv("PRICE_NORTH", "100")
    with closing(sqlite3.connect("assets.db", isolation_level=None)) as database:
        database.execute("pragma journal_mode = wal")
        database.execute("create table units (name)")
        assert rerun() == ("first run", 100)
        assert rerun() == ("up to date", 100)
        (tmp_path / "sites/north.csv").touch()
        assert rerun()[1] == 101
        database.execute("insert into units values ('pump')")
        assert rerun()[1] == 102
        monkeypatch.setenv("PRICE_NORTH", "200")
        assert rerun()[1] == 202


def test_files_that_the_code_makes_for_itself_are_not(rerun, tmp_path):
    definitions = """
def solved():
    with open("calls.log", "a") as log:
        print("called", file=log)
    Path("input.txt").write_text("2")
    subprocess.run("cp input.txt output.txt", shell=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["cp", "output.txt", folder])
        return Path(folder, "output.txt").read_text()
"""
    write_sum(tmp_path, definitions, "solved()")
    assert rerun() == ("first run", 2)
    (tmp_path / "output.txt").unlink()
    assert rerun() == ("up to date", 2)


def test_a_file_that_only_the_worker_has_fails_the_cell_and_names_the_way_out(command, servers, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scheduler = servers.scheduler()
    (worker,) = servers.workers(scheduler, "far")
    worker.log.with_name("price.txt").write_text("2")
    arguments = [write(tmp_path / "study.toml", STUDY), "--plugin", write_sum(tmp_path, "", READERS["pathlib"])]
    errors = command("run", *arguments, "--scheduler", scheduler.address, "--no-report", status=1).stderr
    assert "It reads price.txt" in errors
    assert "preposterior.File" in errors


def test_code_that_was_edited_after_its_import_is_not_cached_as_the_new_code(rerun, tmp_path):
    plugin = write_sum(tmp_path, "def law(): return 2", "law()")
    with loaded_plugins([plugin]) as analyses:
        write_sum(tmp_path, "def law(): return 3", "law()")
        assert preposterior.run(STUDY, "out", analyses=analyses, report=False)["main"].total == 2
    assert rerun() == ("the code changed", 3)
