"""Runs the examples in the README and the manual, each page's in order in a folder of its own."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

import preposterior
from preposterior.shipped import workflows
from preposterior.stage.own.plugins import loaded_plugins
from preposterior.study.queue import read_queue
from studies import TESTS

PAGES = [TESTS.parent / "README.md", TESTS.parent / "CHANGELOG.md", *sorted((TESTS.parent / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(toml|sh|python|output)\n(.*?)^```", page.read_text(), re.S | re.M)


def merged(content, addition):
    """A later example adds its components to the earlier ones, and replaces any other table."""
    components = content.get("components", {}) | addition.get("components", {})
    return content | addition | {"components": components}


NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"


def assert_printed(quoted, printed):
    """Each quoted line was printed. A number may differ a little, since a sampler's draws depend on the processor."""
    for line in quoted.splitlines():
        pattern = f"({NUMBER})".join(map(re.escape, re.split(NUMBER, line)))
        found = re.search(pattern, printed)
        assert found, f"{line!r} is not in:\n{printed}"
        expected, actual = (
            [float(text.replace(",", "")) for text in texts] for texts in (re.findall(NUMBER, line), found.groups())
        )
        assert actual == pytest.approx(expected, rel=0.03), found[0]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples(page, command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if page.name != "tutorial.md":
        shutil.copytree(workflows()["starter"].parent / "data", "data")
    study = tmp_path / "study.toml"
    content = {}
    unrun = False
    printed = ""

    def plugins():
        return sorted(tmp_path.glob("*.py"))

    for kind, text in examples(page):
        if kind == "output":
            assert_printed(text, printed)
        elif kind == "python" and (file_name := re.match(r"# (\w+\.py)\n", text)):
            (tmp_path / file_name[1]).write_text(text)
        elif kind == "python" and plugins():
            # The example imports the files that the page has saved, so it gets a process of its own.
            subprocess.run([sys.executable, "-c", text], check=True)
        elif kind == "python":
            exec(text, {})
            printed = capsys.readouterr().out
        elif kind == "sh":
            for words in map(shlex.split, text.replace("\\\n", "").splitlines()):
                if words[0].endswith("preposterior") and "ships.csv" not in text:
                    words = words[1 : words.index("#") if "#" in words else None]
                    printed = command(*words).stdout
                    assert printed
                    unrun &= words[0] != "run"
        elif "kind" in tomllib.loads(text):
            (tmp_path / "cluster.toml").write_text(text)
            assert read_queue(tmp_path / "cluster.toml").jobs > 0
        elif page.name == "tutorial.md":
            study.write_text((study.read_text() if content else "") + text)
            content = tomllib.loads(study.read_text())
        else:
            study.write_text(text)
            content = merged(content, tomllib.loads(text))
            unrun = True
            with loaded_plugins(plugins()) as analyses:
                assert preposterior.Study(content, analyses=analyses).stages
    if page.name == "tutorial.md":
        assert content == tomllib.loads((tmp_path / "finished.toml").read_text())
    if unrun:
        assert preposterior.run(content, "out").children


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


# The errors and the summary are only received, and `File` and `Results` are aliases, which have no docstring.
@pytest.mark.parametrize(
    "name", sorted(set(preposterior.__all__) - {"InputError", "RunError", "RunSummary", "File", "Results"})
)
def test_the_example_in_a_public_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(preposterior, name)
    names = vars(sys.modules[public.__module__]) | {"__name__": "__main__"}
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(public.__doc__, names, name, None, None))
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
