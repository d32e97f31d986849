name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  WATCHPOINT_PROFILE: dist

jobs:
  check:
    uses: ./.github/workflows/ci.yml

  # These two are linked against glibc 2.17 by a cross toolchain, and then tested on their own processors.
  build-glibc:
    strategy:
      matrix:
        include:
          - { platform: linux-x64-gnu, arch: x86_64 }
          - { platform: linux-arm64-gnu, arch: aarch64 }
    runs-on: ubuntu-24.04
    env:
      ARCH: ${{ matrix.arch }}
      WATCHPOINT_TARGET: ${{ matrix.arch }}-unknown-linux-gnu
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - uses: dtolnay/rust-toolchain@stable
        with:
          targets: ${{ env.WATCHPOINT_TARGET }}
      - run: |
          source scripts/glibc-toolchain.sh
          use_old_glibc "$ARCH"
          node scripts/build.js
          bash scripts/check-binary.sh glibc dist/watchpoint.node
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: dist/watchpoint.node
          if-no-files-found: error

  test-glibc:
    needs: build-glibc
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x64-gnu, os: ubuntu-24.04 }
          - { platform: linux-arm64-gnu, os: ubuntu-24.04-arm }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - uses: dtolnay/rust-toolchain@stable
      - run: node scripts/build.js --no-addon
      - uses: actions/download-artifact@v5
        with:
          name: ${{ matrix.platform }}
          path: dist
      - run: cargo test -p watchpoint-core && npx vitest run

  # Each of the others is built and tested on its own system and processor. `npm test` builds it with `napi build`.
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x64-musl, os: ubuntu-24.04, image: "node:20-alpine" }
          - { platform: linux-arm64-musl, os: ubuntu-24.04-arm, image: "node:20-alpine" }
          - { platform: darwin-x64, os: macos-15-intel }
          - { platform: darwin-arm64, os: macos-15 }
          - { platform: win32-x64-msvc, os: windows-2025 }
          - { platform: win32-arm64-msvc, os: windows-11-arm }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - if: ${{ matrix.image }}
        env:
          IMAGE: ${{ matrix.image }}
        run: |
          docker run --rm --init --shm-size=4g -e WATCHPOINT_PROFILE -v "$PWD:/project" -w /project "$IMAGE" sh -ec '
            apk add bash build-base coreutils curl findutils git grep
            curl --proto =https -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
            . ~/.cargo/env
            npm test
            bash scripts/check-binary.sh musl dist/watchpoint.node'
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v5
        with:
          node-version: 22
      - if: ${{ !matrix.image }}
        uses: dtolnay/rust-toolchain@stable
      - if: ${{ !matrix.image }}
        run: npm test
      - if: ${{ runner.os == 'Windows' }}
        run: bash scripts/check-binary.sh windows dist/watchpoint.node
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: dist/watchpoint.node
          if-no-files-found: error

  publish:
    needs: [check, build, test-glibc]
    runs-on: ubuntu-24.04
    environment: npm
    permissions:
      contents: read
      # Trusted publishing: npm takes this job's identity in place of a token.
      id-token: write
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - uses: dtolnay/rust-toolchain@stable
      - uses: actions/download-artifact@v5
        with:
          path: npm
      - run: node scripts/build.js --no-addon
      - run: node scripts/prepare-release.js "${GITHUB_REF_NAME#v}" "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY"
      - run: bash scripts/publish.sh
