# This workflow has not yet been run.
name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - name: Install GNU Octave, for the MATLAB round trip
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends octave
      - run: python -m pip install -c constraints.txt -e ".[test,conic]"
      - run: ruff check .
      - run: ruff format --check .
      - name: Check the types, the imports and the site
        if: runner.os == 'Linux'
        run: |
          mypy
          lint-imports --no-cache
          sphinx-build -q -W --keep-going -c docs/site -d build/doctrees . build/site
      - run: pytest -q -n 2 --dist worksteal
      - name: Run the main job and the fast tests on the lowest versions
        if: runner.os == 'Linux'
        run: make test-lowest
