#!/usr/bin/env bash
# Usage: apt-install.sh PACKAGE...
# Installs those of the Debian packages that are missing. It never asks for a password.
set -euo pipefail
missing=()
for package; do
  [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *'ok installed' ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
((EUID == 0)) || apt=(sudo -n "${apt[@]}")
if ! { "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null; }; then
  echo "could not install these Debian packages: ${missing[*]}" >&2
  exit 1
fi
