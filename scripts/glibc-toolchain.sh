#!/usr/bin/env bash
# Sourced on an x64 Linux. `use_old_glibc ARCH` makes Cargo build for x86_64 or aarch64 with napi-rs's cross toolchain,
# which links against glibc 2.17.
#
# `napi build --use-napi-cross` does the same, but only for its own builds, and not for `cargo test`. It also asks for the
# toolchain at the version of its wrapper package, which is not published for every processor.

use_old_glibc() {
  local target=$1-unknown-linux-gnu version scratch toolchain
  case $1 in
    x86_64) version=1.0.0 ;;
    aarch64) version=1.0.3 ;;
  esac
  toolchain=${XDG_CACHE_HOME:-$HOME/.cache}/watchpoint-cross/glibc-$1-$version
  if [[ ! -d $toolchain ]]; then
    mkdir -p "$(dirname "$toolchain")"
    scratch=$(mktemp -d "$toolchain.XXXXXX")
    (
      cd "$scratch"
      tar xzf "$(npm pack --silent "@napi-rs/cross-toolchain-x64-target-$1@$version" | tail -n 1)"
      mkdir unpacked
      tar xJf "package/$target.tar.xz" -C unpacked
    )
    mv "$scratch/unpacked" "$toolchain"
    rm -rf "$scratch"
  fi
  export "CARGO_TARGET_$(tr a-z- A-Z_ <<<"$target")_LINKER=$toolchain/bin/$target-gcc"
  export "CC_${target//-/_}=$toolchain/bin/$target-gcc" "AR_${target//-/_}=$toolchain/bin/$target-ar"
}
