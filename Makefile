PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: leaderboard test docs publish

leaderboard: .venv/.installed
	$(BIN)/python scripts/leaderboard.py $(ARGS)

test: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)

docs: .venv/.test-installed
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs/site -d build/doctrees . build/site

publish: .venv/.installed
	$(BIN)/python scripts/publish.py $(ARGS)

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) torch
	$(INSTALL) -e .
	touch $@

.venv/.test-installed: .venv/.installed
	$(INSTALL) -e ".[test]"
	touch $@
