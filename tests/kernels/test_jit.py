"""Tests of how kernels are compiled and cached."""

import os
import resource
import shutil
import subprocess
import sys

import pytest

# With α = β = 1, the uniform 0.5 gives the stay 1 / 0.5 − 1 = 1.
SCRIPT = """
import numpy as np
from preposterior_kernels.lifecycle.stays import lomax_stays
block = np.full((1, 1, 1), 0.5)
lomax_stays(block, np.ones(1), np.ones(1))
print(round(block.item(), 9), "loaded" if lomax_stays.stats.cache_hits else "compiled")
"""


def call_kernel(cache, env=None, **options):
    """Call a kernel in a new process, check its value, and return whether it was "loaded" or "compiled"."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | (env or {})
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True, **options)
    value, origin = output.split()
    assert value == "1.0"
    return origin


@pytest.fixture(scope="module")
def filled_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernels")
    assert call_kernel(folder) == "compiled"
    return folder


@pytest.fixture
def cache(filled_cache, tmp_path):
    return shutil.copytree(filled_cache, tmp_path / "kernels")


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # Nobody can make a folder below a file, whatever their permissions.
    file = tmp_path / "file"
    file.touch()
    assert call_kernel(file / "below") == "compiled"


def test_kernels_run_on_a_full_disk_and_leave_no_file(tmp_path):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    assert call_kernel(tmp_path, {"PYTHONDONTWRITEBYTECODE": "1"}, preexec_fn=fill_disk) == "compiled"
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_unlike_cpus_share_no_file(cache):
    (own_file,) = cache.rglob("*.nbc")
    assert call_kernel(cache, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}) == "compiled"
    (other_file,) = set(cache.rglob("*.nbc")) - {own_file}
    assert other_file.parent != own_file.parent
    assert call_kernel(cache) == "loaded"


def test_a_changed_bit_of_machine_code_is_noticed_and_mended(cache):
    (file,) = cache.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    content[len(content) // 10] ^= 4
    file.write_bytes(content)
    assert call_kernel(cache) == "compiled"
    assert call_kernel(cache) == "loaded"
