#!/usr/bin/env bash
# Usage: boot.sh FOLDER COMMAND
# Runs a command in an emulated Linux that has real NFS and SMB mounts, and exits with its status. `init` lists them.
#
# FOLDER is the guest's working directory, /job, and the host's /usr is there too, read-only. The guest has no network
# card: servers and clients meet on its loopback. It is ten to twenty times slower than the host, and takes half a minute
# to boot. It needs Debian 12 on x64, and root for the first run, which fetches Debian's kernel and servers.
set -euo pipefail
job=$(realpath "$1")
command=$2
here=$(dirname "$(realpath "$0")")
cache=${XDG_CACHE_HOME:-$HOME/.cache}/watchpoint-guest

bash "$here/../../scripts/apt-install.sh" qemu-system-x86 busybox-static cpio e2fsprogs
if [[ ! -f $cache/ready ]]; then
  apt-get update -qq
  rm -rf "$cache"
  mkdir -p "$cache"/{debs,extra}
  # They are unpacked and not installed, so that no server starts on the host.
  servers=(nfs-kernel-server nfs-common samba kmod)
  mapfile -t needed < <(apt-get install -s --no-install-recommends "${servers[@]}" | awk '/^Inst/ { print $2 }')
  kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends/ { print $2 }')
  (cd "$cache/debs" && apt-get download -qq "${servers[@]}" "${needed[@]}" "$kernel")
  for deb in "$cache"/debs/*.deb; do dpkg -x "$deb" "$cache/extra"; done
  ln -s "$cache/extra/bin/kmod" "$cache/depmod"
  "$cache/depmod" -b "$cache/extra" "$(ls "$cache/extra/lib/modules")"
  touch "$cache/ready"
fi

# The initial RAM disk holds just enough to mount the rest from the host.
root=$(mktemp -d)
trap 'rm -rf "$root" "$root.cpio"' EXIT
chmod 755 "$root"
mkdir -p "$root"/{boot,etc,modules}
cp "$(command -v busybox)" "$root/boot/"
install -m 755 "$here/init" "$root/init"
cp /etc/{passwd,group} "$root/etc/"
printf '%s\n' "$command" >"$root/command"
find "$cache/extra/lib/modules" -regextype posix-extended \
  -regex '.*/(virtio|virtio_ring|virtio_pci.*|9p|9pnet|9pnet_virtio|netfs|fscache)\.ko' -exec cp {} "$root/modules/" \;
(cd "$root" && find . | cpio -o -H newc --quiet) >"$root.cpio"

share() { echo "local,path=$2,mount_tag=$1,security_model=none,multidevs=remap"; }
rm -f "$job/.guest-status"
timeout "${GUEST_SECONDS:-900}" qemu-system-x86_64 -accel tcg -cpu max -smp 2 -m 2G -nic none \
  -nographic -no-reboot -monitor none \
  -kernel "$cache"/extra/boot/vmlinuz-* -initrd "$root.cpio" -append 'console=ttyS0 loglevel=1 panic=-1' \
  -virtfs "$(share usr /usr),readonly=on" -virtfs "$(share extra "$cache/extra"),readonly=on" -virtfs "$(share job "$job")" \
  </dev/null | sed -un 's/\r//g; 0,/guest is up/d; /reboot: Power down/!p'
status=$(cat "$job/.guest-status" 2>/dev/null || echo 125)
rm -f "$job/.guest-status"
exit "$status"
