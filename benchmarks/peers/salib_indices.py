"""SALib's Sobol indices of a function with known ones, over several seeds: salib_indices.py NAME COUNT SEEDS."""

import json
import sys
from pathlib import Path

import numpy as np
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as sampling

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from known_indices import FUNCTIONS

function = FUNCTIONS[sys.argv[1]]
size = len(function.first_order)
problem = {"num_vars": size, "names": list(map(str, range(size))), "bounds": [[0, 1]] * size}
found = []
for seed in range(int(sys.argv[3])):
    points = sampling.sample(problem, int(sys.argv[2]), calc_second_order=False, seed=seed)
    indices = analysis.analyze(problem, function.at(points), calc_second_order=False, seed=seed)
    found.append([indices["S1"], indices["ST"]])
print(json.dumps({"indices": np.array(found).tolist()}))
