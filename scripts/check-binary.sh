#!/usr/bin/env bash
# Usage: check-binary.sh glibc|musl|windows FILE
# Fails if a built addon asks more of the user's system than docs/platforms.md says, and names what it asks for.
set -euo pipefail
kind=$1
binary=$2
GLIBC_FLOOR=2.17

fail() {
  echo "$binary $*" >&2
  exit 1
}

# Usage: needs_only PATTERN
needs_only() {
  local libraries others
  libraries=$(readelf -dW "$binary" | sed -n 's/.*(NEEDED).*\[\(.*\)\]/\1/p')
  [[ -n $libraries ]] || fail 'is not linked to a C library'
  others=$(grep -vxE "$1" <<<"$libraries" || true)
  [[ -z $others ]] || fail "needs these libraries: $others"
}

[[ -s $binary ]] || fail 'is missing'
case $kind in
  glibc)
    needs_only 'lib(c|dl|m|pthread|rt|util|gcc_s)\.so\.[0-9]|ld-linux.*'
    newest=$(readelf -VW "$binary" | grep -oE 'GLIBC_[0-9A-Z_.]+' | cut -d_ -f2- | sort -uV | tail -n 1)
    if [[ $(printf '%s\n' "$newest" "$GLIBC_FLOOR" | sort -V | tail -n 1) != "$GLIBC_FLOOR" ]]; then
      readelf --dyn-syms -W "$binary" | grep -F "@GLIBC_$newest" >&2 || true
      fail "needs glibc $newest, and the floor is $GLIBC_FLOOR"
    fi
    echo "$binary needs glibc $newest"
    ;;
  musl)
    needs_only 'libc\.so|libc\.musl-.*|libgcc_s\.so\.1'
    loader=(/lib/ld-musl-*.so.1)
    # Node has the napi functions, and libgcc the unwinder. musl must have all the rest that is not optional.
    imports=$(readelf --dyn-syms -W "$binary" | awk '$7 == "UND" && $5 == "GLOBAL" { print $8 }')
    exports=$(readelf --dyn-syms -W "${loader[0]}" | awk '$7 != "UND" { print $8 }')
    unknown=$(grep -vE '^(napi_|node_api_|_Unwind_)' <<<"$imports" | grep -vxFf <(grep . <<<"$exports") || true)
    [[ -z $unknown ]] || fail "needs symbols that musl lacks: $unknown"
    echo "$binary finds all of its $(wc -l <<<"$imports") imports in musl, libgcc and Node"
    ;;
  windows)
    ! grep -qaiE 'vcruntime[0-9_]*\.dll|api-ms-win-crt-' "$binary" || fail 'needs the C runtime as a DLL'
    echo "$binary has the C runtime linked in"
    ;;
  *) fail "is of an unknown kind: $kind" ;;
esac
