import os
import subprocess
import sys

CODE = """
import numpy as np
from preposterior_kernels.stays import lomax_stays
block = np.full((1, 1, 1), 0.5)
lomax_stays(block, np.ones(1), np.ones(1))
print(round(block.item(), 9))
"""


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "below")}
    assert subprocess.check_output([sys.executable, "-c", CODE], env=env, text=True) == "1.0\n"
