name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-24.04
    container:
      # Debian 12 has the Rust and the Wine that the cross tests need. The tests mount file systems.
      image: node:20-bookworm
      options: --privileged --init --shm-size=4g
    env:
      HOME: /root
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-go@v6
        with:
          go-version: stable
          cache: false
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: 1.95.0
          components: clippy, rustfmt
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run
