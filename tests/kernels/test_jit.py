"""Tests of how kernels are compiled and cached."""

import os
import subprocess
import sys

# With α = β = 1, the uniform 0.5 gives the stay 1 / 0.5 − 1 = 1.
SCRIPT = """
import numpy as np
from preposterior_kernels.lifecycle.stays import lomax_stays
block = np.full((1, 1, 1), 0.5)
lomax_stays(block, np.ones(1), np.ones(1))
print(round(block.item(), 9))
"""


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # Nobody can make a folder below a file, whatever their permissions.
    file = tmp_path / "file"
    file.touch()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(file / "below")}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    assert output == "1.0\n"
