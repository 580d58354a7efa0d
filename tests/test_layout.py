"""Each family of analyses has one home, and declares its settings and outputs once."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import preposterior
import preposterior_kernels
from preposterior.stage.registry import FAMILY_OF
from studies import TESTS

PACKAGE = Path(preposterior.__file__).parent
FAMILIES = sorted(set(FAMILY_OF.values()))


def test_only_the_registry_names_a_family():
    naming = re.compile(r"preposterior\.analyses\.[\w{]|from preposterior\.analyses import")
    files = [path for path in PACKAGE.rglob("*.py") if "analyses" not in path.relative_to(PACKAGE).parts]
    assert [path.name for path in files if naming.search(path.read_text())] == ["registry.py"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_rest_works_without_a_family(tmp_path, family):
    copy = shutil.copytree(PACKAGE, tmp_path / "preposterior", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.rmtree(copy / "analyses" / family)
    registry = copy / "stage" / "registry.py"
    registry.write_text(re.sub(rf'(?m)^ +"[\w-]+": "{family}",\n', "", registry.read_text()))
    remaining = [analysis for analysis in FAMILY_OF if FAMILY_OF[analysis] != family]
    stage = {"analysis": "inspection", "time": 3}
    if family == "inspection":
        stage = {"analysis": "campaign", "units": 2, "inspections": 1, "horizon": 4}
    study = {"components": {"a": {"states": 2, "prior": {"shape": 2, "rate": 5}}}, "stages": {"main": stage}}
    program = f"""
import preposterior
from preposterior.cli.main import main
from preposterior.stage.registry import FAMILY_OF, family_module

assert preposterior.__file__.startswith({str(copy)!r})
for analysis in FAMILY_OF:
    assert analysis in family_module(analysis, "report").SECTIONS
study = {study!r}
preposterior.run(study, "out", parameters={{"stages.main.samples": 256}}, progress=False, report=False)
main(["schema"])
"""
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    schema = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True)
    assert sorted(set(constants(json.loads(schema))) & set(FAMILY_OF)) == sorted(remaining)


def tables(schema):
    """Yield every table in a JSON Schema."""
    if isinstance(schema, dict):
        yield schema
        schema = list(schema.values())
    if isinstance(schema, list):
        for value in schema:
            yield from tables(value)


def constants(schema):
    return [table["const"] for table in tables(schema) if isinstance(table.get("const"), str)]


def test_every_key_in_the_schema_is_described():
    schema = json.loads((TESTS.parent / "docs" / "study.schema.json").read_text())
    keys = [key for table in tables(schema) for key in table.get("properties", {}).items()]
    assert len(keys) > 100
    assert [name for name, key in keys if "description" not in key and "const" not in key] == []


def test_each_class_has_its_own_name():
    sources = [*PACKAGE.rglob("*.py"), *Path(preposterior_kernels.__file__).parent.rglob("*.py")]
    names = Counter(name for path in sources for name in re.findall(r"(?m)^class ([A-Z]\w*)", path.read_text()))
    assert [name for name, count in names.items() if count > 1] == []
