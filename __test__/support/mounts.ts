// Real mounts, in namespaces that end with the test and take their FUSE daemons along.

import { expect, type TestContext } from 'vitest'
import { cliPath, needs, start } from './processes.js'

/** The command words that give what follows them private mounts and processes. */
export const APART = ['unshare', '-mpf', '--mount-proc', '--kill-child', 'bash', '-c', '"$@"; exit $?', 'bash']

/** Shell functions: `disk exfat usb` mounts a new disk, and `overlay` mounts `upper` over `lower` at `merged`. */
export const MOUNT_FUNCTIONS = `
  disk() {
    mkdir -p "$2"
    case $1 in
      exfat) truncate -s 64M "$2.image"; mkfs.exfat "$2.image"; mount -t exfat-fuse -o loop "$2.image" "$2" ;;
      *) truncate -s 320M "$2.image"; "mkfs.$1" -q "$2.image"; mount -o loop "$2.image" "$2" ;;
    esac >/dev/null 2>&1
  }
  overlay() {
    mkdir -p lower upper work merged
    mount -t overlay none -o "lowerdir=lower,upperdir=upper,workdir=work$1" merged
  }
`

const PRELUDE = `${MOUNT_FUNCTIONS}
  watchpoint() { "$NODE" "$CLI" "$@"; }
  as_nobody() { setpriv --reuid 65534 --regid 65534 --clear-groups "$NODE" "$CLI" "$@"; }
  status() { "$@" && echo 'exit 0' || echo "exit $?"; }
`

const CONDITIONS = {
  bindfs: ['root and bindfs'],
  mergerfs: ['root and bindfs', 'mergerfs'],
  exfat: ['root and loop devices', 'mkfs.exfat', 'mount.exfat-fuse'],
  ext4: ['root and loop devices'],
  xfs: ['root and loop devices', 'mkfs.xfs', 'a kernel with xfs'],
  btrfs: ['root and loop devices', 'mkfs.btrfs', 'a kernel with btrfs'],
  overlay: ['root and loop devices', 'a kernel with overlay'],
}

export type FileSystem = keyof typeof CONDITIONS

/** Skips the test unless each of these can be mounted. */
export function needsMounts(context: TestContext, ...all: FileSystem[]): void {
  needs(context, ...all.flatMap((name) => CONDITIONS[name]))
}

/**
 * Runs a bash script in `root`, as root and with mounts of its own, and gives all that it prints, with paths relative
 * to `root`. The script must not fail; `status COMMAND` prints a command's exit code instead.
 */
export async function withMounts(root: string, script: string): Promise<string> {
  const [command, ...args] = [...APART, 'bash', '-ec', `${PRELUDE} exec 2>&1; ${script}`]
  const env = { ...process.env, NODE: process.execPath, CLI: cliPath, LC_ALL: 'C.UTF-8' }
  const { code, stdout } = await start(command, args, { cwd: root, env }).ended
  expect(code, stdout).toBe(0)
  return stdout.replaceAll(`${root}/`, '')
}
