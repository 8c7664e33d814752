# Each target installs what it needs into .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
PLUGINS := $(wildcard plugins/*)
LOWEST := .venv-lowest
QUICK_TESTS := tests/files/test_circuit_files.py tests/files/test_circuit_forms.py tests/files/test_observable_forms.py \
	tests/circuits/inputs tests/circuits/synthesis/test_placement.py tests/circuits/synthesis/test_shortening.py \
	tests/backends/test_qiskit_backends.py tests/likelihood/test_bias.py tests/frontends/test_many.py \
	tests/backends/test_executors.py tests/frontends/test_qiskit_estimator.py::test_pubs_are_as_in_qiskit

.PHONY: demo test test-slow test-lowest lint docs check benchmarks tutorials lock

demo: .venv/.installed
	@$(BIN)/python examples/demo.py

test: .venv/.developing
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow"

test-slow: .venv/.developing
	$(BIN)/pytest -q -n auto --dist worksteal -m slow

test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/bin/pytest -q -n auto $(QUICK_TESTS)

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.developing
	$(BIN)/sphinx-build -q -W -E -c docs -d build/doctrees . build/site

check: .venv/.developing
	$(BIN)/python -m benchmarks.check

benchmarks: .venv/.developing
	$(BIN)/python -m benchmarks

tutorials: .venv/.developing
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace tutorials/*.ipynb

lock: .venv/.developing
	echo . | $(BIN)/uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate --no-emit-package elf-pl \
		--group dev - $(PLUGINS:=/pyproject.toml) -o constraints.txt

# The lowest version of each dependency that pyproject.toml allows. The test tools come after, and change none.
# Dask is at its newest here, since Braket's SDK holds it back in .venv.
$(LOWEST)/.installed: pyproject.toml | .venv/.developing
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/uv pip compile -q --python $(LOWEST)/bin/python --resolution lowest-direct --only-binary :all: \
		--no-header --no-annotate --extra hamlib pyproject.toml -o $(LOWEST)/versions.txt
	$(BIN)/uv pip install -q --python $(LOWEST)/bin/python -r $(LOWEST)/versions.txt -e . \
		hypothesis pytest pytest-xdist qiskit-aer qiskit-algorithms "dask[distributed]"
	@touch $@

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) install -q "pip>=25.1"
	$(PIP) install -q -c constraints.txt -e .
	@touch $@

.venv/.developing: .venv/.installed $(PLUGINS:=/pyproject.toml)
	$(PIP) install -q -c constraints.txt --group dev -e . $(addprefix -e ,$(PLUGINS))
	@touch $@
