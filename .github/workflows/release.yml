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

  # Each binary is built and tested on its own system and processor. `npm test` builds it with `napi build`.
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          # Debian 11's glibc 2.31 is the oldest that the binaries need.
          - { platform: linux-x64-gnu, os: ubuntu-24.04, image: "node:20-bullseye" }
          - { platform: linux-arm64-gnu, os: ubuntu-24.04-arm, image: "node:20-bullseye" }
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
            if command -v apk; then apk add bash build-base coreutils curl findutils git; fi
            curl --proto =https -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
            . ~/.cargo/env
            npm test'
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v5
        with:
          node-version: 22
      - if: ${{ !matrix.image }}
        uses: dtolnay/rust-toolchain@stable
      - if: ${{ !matrix.image }}
        run: npm test
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: dist/watchpoint.node
          if-no-files-found: error

  publish:
    needs: [check, build]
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
      - run: |
          for package in ./npm/*/ .; do
            npm publish "$package" --access public --ignore-scripts
          done
