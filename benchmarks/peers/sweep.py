"""A sweep of trivial cells with a disk cache: sweep.py TOOL FOLDER VALUES. It has VALUES × 100 cells."""

import json
import sys
from pathlib import Path

tool, folder, a, b = sys.argv[1], Path(sys.argv[2]), list(range(1, int(sys.argv[3]) + 1)), list(range(1, 101))
folder.mkdir(exist_ok=True)


def product(a, b):
    return float(a * b)


if tool == "xyzpy":
    import xyzpy

    harvester = xyzpy.Harvester(xyzpy.Runner(product, var_names=["total"]), data_name=str(folder / "results.h5"))
    known = set(harvester.full_ds.a.values.tolist()) if (folder / "results.h5").exists() else set()
    if new := [each for each in a if each not in known]:
        harvester.harvest_combos({"a": new, "b": b}, verbosity=0)
    total = float(harvester.full_ds.total.sum())
else:
    from pipefunc import PipeFunc, Pipeline

    function = PipeFunc(product, "total", mapspec="a[i], b[j] -> total[i, j]", cache=True)
    pipeline = Pipeline([function], cache_type="disk", cache_kwargs={"cache_dir": folder, "with_lru_cache": False})
    total = float(
        pipeline.map({"a": a, "b": b}, parallel=False, storage="dict", show_progress=False)["total"].output.sum()
    )
print(json.dumps({"total": total}))
