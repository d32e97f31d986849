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

  # The lanes that are too slow for .ci/run.
  lane:
    strategy:
      fail-fast: false
      matrix:
        script: ["test:linux -- arm64 musl", "test:managers", "test:network"]
    runs-on: ubuntu-24.04
    container:
      image: node:20-bookworm
      options: --init
    env:
      HOME: /root
    steps:
      - uses: actions/checkout@v5
      - uses: dtolnay/rust-toolchain@stable
      - run: git config --global --add safe.directory '*'
      - run: npm run ${{ matrix.script }}

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - uses: dtolnay/rust-toolchain@stable
      - run: npm test
