"""Runs Python with these arguments, and prints its wall time and peak memory.

A child's peak starts from its parent's, so the parent has to be this small.
"""

import resource
import subprocess
import sys
import time

began = time.perf_counter()
status = subprocess.call([sys.executable, *sys.argv[1:]], stdout=sys.stderr)
seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(status)
