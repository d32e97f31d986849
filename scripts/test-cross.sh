#!/usr/bin/env bash
# `npm run test:cross`: type checks for macOS and FreeBSD, and tests for Windows under Wine.
set -euo pipefail
cd "$(dirname "$0")/.."
node scripts/build.js --no-addon
source scripts/cross-setup.sh
trap 'wineserver -k 2>/dev/null || true' EXIT

for target in aarch64-apple-darwin x86_64-unknown-freebsd x86_64-pc-windows-gnu; do
  echo "clippy for $target"
  cargo clippy -q --locked --workspace --all-targets --features watchpoint-core/pure --target "$target" -- -D warnings
done

echo 'With native events, the replay test ends with a drain and deletes no root: Wine drops events, and hangs on that.'
WATCHPOINT_UNDER_WINE=1 WATCHPOINT_SEEDS=${WATCHPOINT_SEEDS:-14} \
  timeout 900 cargo test --locked -p watchpoint-core --lib --target x86_64-pc-windows-gnu
cargo build -q --locked -p watchpoint-napi --target x86_64-pc-windows-gnu

addon=$CARGO_TARGET_DIR/watchpoint.node
log=$CARGO_TARGET_DIR/windows.log
cp "$CARGO_TARGET_DIR/x86_64-pc-windows-gnu/debug/watchpoint_napi.dll" "$addon"
# Windows' Node can't use Unix pipes, only files.
status=0
WATCHPOINT_BINDING_PATH=Z:$addon timeout 900 \
  wine "$windows_node" __test__/smoke/smoke.js <package.json >"$log" 2>&1 || status=$?
cat "$log"
exit "$status"
