"""Runs Python with these arguments, and prints its wall time, peak memory and CPU time.

A child's peak starts from its parent's, so the parent has to be this small.
"""

import resource
import subprocess
import sys
import time

began = time.perf_counter()
status = subprocess.call([sys.executable, *sys.argv[1:]], stdout=sys.stderr)
seconds = time.perf_counter() - began
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
print(seconds, megabytes, usage.ru_utime + usage.ru_stime)
sys.exit(status)
