PYTHON ?= python3
BENCH_PYTHON ?= python3.12
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal
KERNEL_TESTS := $(addprefix tests/online_lasso/,kernels auto tracking watchdog test_contracts.py test_joint.py)

.PHONY: demo test test-slow test-all test-bounds tools lint bench pins

demo: $(VENV)/.base
	$(BIN)/sparse-fusion demo

test: $(VENV)/.test
	$(PYTEST) -m 'not slow'

test-slow: tools
	$(PYTEST) -m slow

# Kernels index without checks. Here they are compiled with them, which is kept apart on disk.
test-bounds: $(VENV)/.test
	NUMBA_BOUNDSCHECK=1 $(PYTEST) -m 'not slow' -k 'not complex' --timeout 600 $(KERNEL_TESTS)

test-all: tools
	$(PYTEST)

# With these, and with chromium and mosquitto on PATH, no test is skipped for want of a tool.
tools: $(VENV)/.ci examples/node/node_modules

lint: $(VENV)/.ci
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.speed $(SECTIONS)

pins: $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade --upgrade-strategy eager --editable '.[ci]'
	echo "# The versions that the tests ran with. Regenerate with 'make pins'." > constraints.txt
	$(BIN)/python -m pip freeze --exclude-editable >> constraints.txt

# zeromq carries its own binaries, so no install script has to run.
examples/node/node_modules: examples/node/package-lock.json
	cd examples/node && npm ci --ignore-scripts --no-audit --no-fund
	touch $@

# polars-online needs Python 3.12. PYENV_VERSION lets pyenv find one, and is otherwise unused.
.venv-bench/.installed: pyproject.toml constraints.txt
	PYENV_VERSION=3.12 $(BENCH_PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[bench]'
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: name one with make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.ci: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	touch $@ $(VENV)/.base
