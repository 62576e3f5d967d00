# Each target sets up what it needs. STACK says where PETSc and MPI come from; see scripts/setup.
SHELL := bash
VENV ?= .venv
STACK ?= auto
export PATH := $(abspath $(VENV))/bin:$(PATH)

# Debian's DOLFINx, where there is one, is not part of its stack here.
LEAVE_OUT = not slow$(shell grep -qsE 'debian|lowest' $(VENV)/ready && echo " and not dolfinx")
LEAVE_OUT += $(shell command -v chromedriver >/dev/null || echo "and not browser")
TESTS ?= tests
WORKERS ?= 2
# The tests start Python some hundred times, so it must be free to keep its bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup browser docs demo test test-debian test-lowest lint benchmark dist

setup: $(VENV)/ready
	mpirun -n 2 python -m fvot.runtime

$(VENV)/ready: pyproject.toml environment.yml scripts/setup
	scripts/setup $(VENV) $(STACK)

browser:
	scripts/apt-install chromium chromium-driver || echo "No Chromium: its tests are left out."

docs: $(VENV)/ready
	mkdocs build
	@echo "Open site/index.html"

demo: setup
	mpirun -n 2 python demos/cross.py

# MPICH's ranks spin while they wait. With more ranks than cores, naps make the tests far quicker.
test: export MPIR_CVAR_CH4_PROGRESS_THROTTLE = 1
test: export MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT = 20
test: setup browser
	pytest -q -n $(WORKERS) --dist loadgroup -m "$(LEAVE_OUT)" $(TESTS)
	timeout 1200 mpirun -n 3 python -m mpi4py -m pytest -q -m "$(LEAVE_OUT) and not serial" $(TESTS)

test-debian:
	$(MAKE) test VENV=.venv-debian STACK=debian TESTS="tests/scheme tests/solver tests/problems"

test-lowest:
	$(MAKE) test VENV=.venv-lowest STACK=lowest

lint: setup
	ruff check .
	ruff format --check .
	mypy

benchmark: setup
	pip install --quiet --editable ".[benchmarks]"
	python benchmarks/speed.py
	python benchmarks/cores.py
	python benchmarks/globes.py

dist: setup
	python -m build
