# This workflow has never been run. Only Linux is known to pass: see docs/installing.md.
name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install --editable ".[dev,formats]"
      - name: Lint
        if: runner.os == 'Linux'
        run: ruff check && ruff format --check && lint-imports --no-cache && mypy
      - run: sfmpipe demo
      - run: python -m pytest --numprocesses 2 --dist loadfile
        env:
          CI: ""  # with it set, tests fail for want of the real data, an extra or a browser, instead of skipping
          PYTHONUTF8: "1"
