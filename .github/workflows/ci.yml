name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      # The real data sets belong to others and are not in this repository. Point this variable
      # at a runner's copy; without one, the tests that need them fail, as any skip does in CI.
      AFTERCAST_SHARED: ${{ vars.AFTERCAST_SHARED || '../shared' }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - run: .ci/run
