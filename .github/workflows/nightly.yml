name: nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  nightly:
    runs-on: ubuntu-22.04
    timeout-minutes: 150
    env:
      HITLESS_REQUIRE_BMV2: "1"
      HITLESS_P4_CHANNEL: "home:p4lang"
      VENV: .venv
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: VENV="$PWD/.venv" vagrant/provision.sh
      - name: Recompile the P4 program, and run everything on BMv2
        run: make nightly
      - name: Keep JUnit output, reports and switch logs
        if: always()
        uses: actions/upload-artifact@v4
        with:
          name: nightly
          path: results/nightly
          retention-days: 14
