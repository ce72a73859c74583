PYTHON ?= python3
VENV = .venv
VERSIONS = constraints.txt
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c $(VERSIONS)
PYTEST = $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: leaderboard test test-slow test-lowest lint faults docs publish

leaderboard: $(VENV)/.installed
	$(BIN)/python scripts/leaderboard.py $(ARGS)

test: $(VENV)/.test-installed
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: docs $(VENV)/.trace-installed
	$(PYTEST) -m slow $(ARGS)

test-lowest: build/lowest.txt
	$(MAKE) leaderboard test VENV=.venv-lowest VERSIONS=build/lowest.txt

lint: $(VENV)/.test-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

faults: $(VENV)/.test-installed
	$(BIN)/python scripts/faults.py $(ARGS)

docs: $(VENV)/.test-installed
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs/site -d build/doctrees . build/site

publish: $(VENV)/.installed
	$(BIN)/python scripts/publish.py $(ARGS)

build/lowest.txt: pyproject.toml constraints.txt
	mkdir -p build
	$(PYTHON) scripts/lowest_versions.py > $@

$(VENV)/.installed: pyproject.toml $(VERSIONS)
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) torch
	$(INSTALL) -e .
	touch $@

$(VENV)/.test-installed: $(VENV)/.installed
	$(INSTALL) -e ".[test]"
	touch $@

# The tracer is large, and only the slow tests use it.
$(VENV)/.trace-installed: $(VENV)/.test-installed
	$(INSTALL) -e ".[trace]"
	touch $@
