# Runs the Julia back end against a real Julia. Everywhere else those tests are skipped.
name: Julia

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    # New releases of the solvers can break the driver without any change here.
    - cron: "0 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  parity:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        # Julia 1.12 needs a Python with OpenSSL 3.5.
        julia: ["1.10", "1.11"]
    env:
      JULIA_NUM_THREADS: "2"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      - uses: julia-actions/cache@v2
      - name: Install from a wheel
        run: pip install ".[julia,test]"
      - name: Check that the back end is ready, so that no test is skipped
        shell: bash
        run: vivaxdyn doctor --json | tee /dev/stderr | jq --exit-status '.engines[] | select(.name == "julia") | .ready'
      - name: Test
        # Julia's threads use SIGSEGV, which pytest's fault handler would take over.
        run: pytest -p no:faulthandler tests/simulation/julia tests/codegen/test_julia.py
