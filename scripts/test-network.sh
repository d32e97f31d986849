#!/usr/bin/env bash
# `npm run test:network [-- PATTERN]`: runs __test__/network/cases.js on real NFS and SMB mounts, in an emulated Linux.
# With a pattern, only the cases whose names match it run. Needs Debian 12 on x64, and root.
set -euo pipefail
cd "$(dirname "$0")/.."
node scripts/build.js

job=$(mktemp -d)
trap 'rm -rf "$job"' EXIT
cp -r dist package.json __test__/network/cases.js "$job"
cp "$(node -p process.execPath)" "$job/node"
# Programs load much faster from the guest's own memory than from the shared folder.
bash __test__/network/boot.sh "$job" "cp -r /job /tmp/job && cd /tmp/job && ./node cases.js $(printf %q "${1:-}") | cat
  exit \${PIPESTATUS[0]}"
