"""RePyability's Numba engine on the bridge."""

import json
import sys
import time

import surpyval
from repyability import RepairableRBD

part = {
    "reliability": surpyval.Exponential.from_params([0.1]),
    "repairability": surpyval.Exponential.from_params([1.0]),
}
edges = ["sa", "sb", "ad", "be", "ac", "bc", "cd", "ce", "dt", "et"]
bridge = RepairableRBD([tuple(edge) for edge in edges], dict.fromkeys("abcde", part))
options = {"t_simulation": 1000, "seed": 0, "engine": "numba", "n_jobs": 1, "curve_points": 100}
bridge.availability(mc_samples=200, **options)
began = time.process_time()
result = bridge.availability(mc_samples=int(sys.argv[1]), **options)
seconds = time.process_time() - began
print(json.dumps({"seconds": seconds, "availability": float(result.system_uptime) / result.n_simulations / 1000}))
