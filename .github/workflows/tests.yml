# These commands have been run on Linux only, with both versions of Python.
# The workflow itself, macOS and Windows are untried.
name: Tests
on: [push, pull_request]
permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install --upgrade pip
      - run: python -m pip install -e ".[test]" --group lint
      - run: ruff check . && ruff format --check . && mypy && lint-imports
        if: matrix.os == 'ubuntu-latest' && matrix.python == '3.11'
      - run: pytest -n auto
