"""Imports what drivers and workers need, in the process from which they are forked. No kernel is loaded yet."""

import gc
import sys
from importlib import import_module

from numba.core.registry import cpu_target

from preposterior.engine.keys.fingerprint import PROJECT_PACKAGES, fingerprint
from preposterior.estimation.mcmc import nuts
from preposterior.stage.registry import FAMILY_OF, family_module

for name in ("arviz_stats", "distributed.cli.dask_worker", "preposterior.api.running", "preposterior.cli.main"):
    import_module(name)
for analysis in FAMILY_OF:
    family_module(analysis, "settings")
nuts._import_nutpie()
cpu_target.target_context.refresh()
fingerprint(name for name in list(sys.modules) if name.partition(".")[0] in PROJECT_PACKAGES)
gc.freeze()
