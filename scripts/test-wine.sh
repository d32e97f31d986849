#!/usr/bin/env bash
# `npm run test:wine [-- VITEST_ARGUMENT...]`: runs the package's tests in Windows' Node under Wine, which shows a test that
# needs Unix without saying so. It is slow, and docs/platforms.md says where Wine differs from Windows.
set -euo pipefail
cd "$(dirname "$0")/.."
node scripts/build.js --no-addon
source scripts/cross-setup.sh
cargo build -q --locked -p watchpoint-napi --target x86_64-pc-windows-gnu

# Vitest has native parts of its own, so the tests run in a copy of the project that has Windows' dependencies.
copy=$CARGO_TARGET_DIR/wine-project
mkdir -p "$copy"
if ! cmp -s package-lock.json "$copy/node_modules/.installed-from"; then
  cp package.json package-lock.json "$copy"
  (cd "$copy" && npm ci --os=win32 --cpu=x64 --ignore-scripts --loglevel error)
  cp package-lock.json "$copy/node_modules/.installed-from"
fi
find "$copy" -mindepth 1 -maxdepth 1 ! -name node_modules -exec rm -rf {} +
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$copy"
cp -r dist "$copy"
cp "$CARGO_TARGET_DIR/x86_64-pc-windows-gnu/debug/watchpoint_napi.dll" "$copy/dist/watchpoint.node"

# Windows' Node can't use Unix pipes, only files. The package's own test needs npm, which that Node lacks.
cd "$copy"
status=0
wine "$windows_node" node_modules/vitest/vitest.mjs run --exclude '**/package.test.ts' "$@" \
  <package.json >vitest.log 2>&1 || status=$?
cat vitest.log
exit "$status"
