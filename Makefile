PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PEERS ?= .peers
FAULTS ?= 1000
SEED ?= 0
# Many tests wait for other processes, so three workers keep two cores busy.
PYTEST = $(BIN)/python -m pytest --numprocesses 3 --dist loadfile

.PHONY: install demo test slow-tests coverage bounds-check faults five-walltimes lint package-check bench

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "preposterior needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	$(BIN)/python -m compileall -q pipeline kernels
	touch $@

$(VENV)/.linters: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable ".[lint]"
	touch $@

demo: install
	$(BIN)/preposterior run partial-monitoring

test: install
	$(PYTEST) -m "not slow"

slow-tests: install
	$(PYTEST) -m slow

# Each of these two compiles the kernels in its own way, and so needs an empty cache of them.
coverage: install
	kernels=$$(mktemp -d); trap 'rm -r $$kernels' EXIT; NUMBA_CACHE_DIR=$$kernels NUMBA_JIT_COVERAGE=1 \
		$(PYTEST) -m "not slow" --cov=preposterior --cov=preposterior_kernels --cov-report=term-missing:skip-covered

bounds-check: install
	kernels=$$(mktemp -d); trap 'rm -r $$kernels' EXIT; NUMBA_CACHE_DIR=$$kernels NUMBA_BOUNDSCHECK=1 \
		$(PYTEST) -m "not slow" tests/kernels tests/model tests/analyses

# The campaign expires jobs only where the tests can start a SLURM, which takes its daemons and root.
faults: install
	cd tests && $(abspath $(BIN))/python -m faults --faults $(FAULTS) --seed $(SEED)

five-walltimes: install
	$(BIN)/python -m pytest --capture=no tests/engine/five_walltimes.py

lint: $(VENV)/.linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

package-check: install
	$(BIN)/python .ci/check_package.py

$(PEERS)/.installed:
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet numba repyability surpyval xyzpy "pipefunc[xarray]" h5netcdf h5py matplotlib SALib
	command -v Rscript >/dev/null && Rscript -e 'library(msm)' 2>/dev/null \
		|| (apt-get update -qq && apt-get install -y -qq --no-install-recommends r-cran-msm) >/dev/null \
		|| echo "Install R's msm (Debian: r-cran-msm) for the comparison with it."
	touch $@

# One script alone: make bench ONLY=fits
bench: install $(PEERS)/.installed
	for script in benchmarks/bench_$(or $(ONLY),*).py; do PEERS=$(PEERS) $(BIN)/python $$script || exit 1; done
