#!/usr/bin/env bash
# The kernels' tests in a build with bounds checks, and the sanitizers for addresses and undefined
# behaviour. For Linux with GCC. Any arguments go to pytest, in place of the usual tests.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

python3 -m venv "$work/venv"
"$work/venv/bin/pip" install -q . "dask[array]" hypothesis pandas pytest pytest-xdist --no-compile \
  -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
  -Csetup-args=-Dboundscheck=true -Csetup-args=-Doptimization=1

(($#)) || set -- tests/core tests/markov/test_lanes.py tests/mixture/test_{objective,moves}.py \
  tests/mixture/test_large_models.py::test_{predictions_and_hessian_products,prediction_sees_changes_made_in_place,wide_fits} \
  tests/mixture/test_search.py::test_{split_grows_every_type_from_one_component,fewer_distinct_rows_than_components} \
  tests/mixture/test_missing.py::test_densities_and_em_s_step_against_scipy \
  tests/mixture/test_stochastic.py::test_one_step_is_the_paper_s

# Python keeps memory until it exits, and its own allocator would hide overruns.
LD_PRELOAD="$(cc -print-file-name=libasan.so) $(cc -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1 PYTHONMALLOC=malloc \
  "$work/venv/bin/pytest" -q --capture=sys "$@"
