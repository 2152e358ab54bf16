name: test
on: [push, pull_request]
permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: bash .ci/run
      - run: bash tools/sanitize.sh

  tests:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.14", cc: clang }
          - { os: ubuntu-latest, python: "3.13", cc: gcc, install: jax }
          - { os: ubuntu-latest, python: "3.12", cc: gcc, install: -Csetup-args=-Dtile=disabled }
          - { os: ubuntu-latest, python: "3.11", cc: gcc, lowest: true, install: -c tools/lowest.txt --no-build-isolation }
          - { os: ubuntu-24.04-arm, python: "3.13", cc: gcc }
          - { os: macos-latest, python: "3.13", cc: clang }
          - { os: windows-latest, python: "3.13", cc: cl, install: -Csetup-args=--vsenv }
          - { os: windows-latest, python: "3.13", cc: clang-cl, install: -Csetup-args=--vsenv -Csetup-args=-Dtile=enabled }
    runs-on: ${{ matrix.os }}
    env:
      CC: ${{ matrix.cc }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # Constraints do not reach an isolated build, so its tools are installed first.
      - if: matrix.lowest
        run: python -m pip install -c tools/lowest.txt meson meson-python ninja Cython
      - run: python -m pip install ".[test]" ${{ matrix.install }}
      - run: python -m pytest -n 2 -m ""
