# Each target installs what it needs into .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
PLUGINS := $(wildcard plugins/*)
BENCHMARKS := likelihood estimator sums hardware speed

.PHONY: demo test lint benchmarks tutorials lock

demo: .venv/.installed
	@$(BIN)/python examples/demo.py

test: .venv/.developing
	$(BIN)/pytest -q -n auto

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/.developing
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit; done

tutorials: .venv/.developing
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace tutorials/*.ipynb

lock: .venv/.developing
	echo . | $(BIN)/uv pip compile -q --universal --python-version 3.11 --no-header --no-annotate --no-emit-package elf-pl \
		--group dev - $(PLUGINS:=/pyproject.toml) -o constraints.txt

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) install -q "pip>=25.1"
	$(PIP) install -q -c constraints.txt -e .
	@touch $@

.venv/.developing: .venv/.installed $(PLUGINS:=/pyproject.toml)
	$(PIP) install -q -c constraints.txt --group dev -e . $(addprefix -e ,$(PLUGINS))
	@touch $@
