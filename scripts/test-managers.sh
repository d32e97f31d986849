#!/usr/bin/env bash
# `npm run test:managers`: installs a packed tarball, and the last commit from its git URL, with each package manager. The
# commands are those of docs/platforms.md. Linux x64 only.
set -euo pipefail
cd "$(dirname "$0")/.."
project=$PWD
node scripts/build.js
source scripts/package-managers.sh
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

tarball=$scratch/$(npm pack --ignore-scripts --silent --pack-destination "$scratch" | tail -n 1)
url=git+file://$project#$(git rev-parse HEAD)
# Each install from git builds the addon, so it is a quick build, whose dependencies are compiled once.
export WATCHPOINT_PROFILE=dev CARGO_PROFILE_DEV_OPT_LEVEL=0 CARGO_PROFILE_DEV_DEBUG=false
export CARGO_TARGET_DIR=$project/target/managers

# Usage: install_and_try MANAGER ARGUMENT...
install_and_try() (
  PATH=$tools/bin/$1:$PATH
  enter_new_project "$scratch"
  "${1%-*}" add "${@:2}" >log 2>&1 || { cat log && exit 1; }
  try_package
  echo "passed: $*"
)

for manager in "${MANAGERS[@]}"; do
  install_and_try "$manager" "$tarball"
  case $manager in
    npm-10) install_and_try "$manager" "$url" ;;
    npm-12) install_and_try "$manager" --allow-git=root "$url" ;;
    pnpm-*) install_and_try "$manager" "--allow-build=watchpoint@$url" "$url" ;;
  esac
done
