import json

import numpy as np

import preposterior
from toys import totals, toy


def test_prune_removes_the_unused_cells_and_nothing_of_the_users(run, command, tmp_path):
    out = tmp_path / "out"

    def info():
        (found,) = json.loads(command("cache", "info", out, "--json").stdout)["caches"].values()
        return found["cells"], found["unused"]

    run(toy([1.0, 2.0, 3.0]))
    run(toy([3.0, 4.0]))
    users = [out / ".cache" / name for name in ("notes.txt", "packs/mine.pack", "records/mine.record", "packs/a.tmp")]
    for path in users:
        path.write_text("mine")
    assert info() == (4, 2)
    command("cache", "prune", out)
    assert info() == (2, 0)
    assert run(toy([3.0, 4.0]))["main"]["cells_computed"] == 0
    assert run(toy([1.0, 3.0]))["main"]["cells_computed"] == 1
    command("cache", "prune", "--all", "--cache", out / ".cache")
    assert {path for path in (out / ".cache").rglob("*") if path.is_file()} == set(users)
    np.testing.assert_array_equal(preposterior.open_results(out)["main"].total, totals([1.0, 3.0]))


def test_prune_keeps_what_another_folder_uses(run, command, tmp_path):
    cache = tmp_path / "cache"
    run(toy([1.0]), "--cache", cache, out="one")
    run(toy([2.0]), "--cache", cache, out="two")
    command("cache", "prune", cache)
    assert run(toy([1.0, 2.0]), "--cache", cache, out="three")["main"]["cells_computed"] == 0


def test_disk_use_grows_with_cells_and_not_with_samples(run, tmp_path):
    def files(out):
        return [path.stat().st_size for path in (tmp_path / out / ".cache").rglob("*") if path.is_file()]

    run(toy(chunks=2, width=1000), out="few")
    run(toy(chunks=2000, width=1000), out="many")
    run(toy(map(float, range(2000))), out="cells")
    assert sum(files("many")) < 1.01 * sum(files("few"))
    assert len(files("cells")) == 2
