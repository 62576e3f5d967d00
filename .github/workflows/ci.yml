# This workflow has been checked with actionlint, but has never been run.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    # Debian has Chromium as a package, and micromamba brings PETSc, MUMPS and MPI.
    container:
      image: mambaorg/micromamba:debian12-slim
      options: --user root --shm-size 2g
    steps:
      - name: Install git and make
        run: apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates git make
      - uses: actions/checkout@v4
      - run: .ci/run
