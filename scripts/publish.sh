#!/usr/bin/env bash
# Usage: publish.sh [NPM_FLAG...]
# Publishes what prepare-release.js has readied, from the project's folder. Each package goes before those that depend on
# it, so that none names one that is not there. A package that is published already is passed over, so a release that
# failed part of the way can be run again.
set -euo pipefail

binaries=()
wrappers=()
for folder in ./npm/*/; do
  if compgen -G "$folder/watchpoint.*.node" >/dev/null; then binaries+=("$folder"); else wrappers+=("$folder"); fi
done

for package in "${binaries[@]}" . "${wrappers[@]}"; do
  release=$(cd "$package" && node -p "const { name, version } = require('./package.json'); name + '@' + version")
  if [[ -n $(npm view "$release" version "$@" 2>/dev/null) ]]; then
    echo "$release is published already"
  else
    npm publish "$package" --access public --ignore-scripts "$@"
  fi
done
