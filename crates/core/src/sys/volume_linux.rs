//! What kind of file system a path is on, told by the magic number that `statfs` gives.
//!
//! The numbers are those of the kernel's `linux/magic.h` and its drivers, and for file systems outside the kernel those
//! that GNU `stat` knows.

use std::fs::File;

use rustix::fs;
use rustix::io::retry_on_intr;

use super::types::{Aliasing, FileSystem};

const BCACHEFS: u32 = 0xCA45_1A4E;
pub(super) const BTRFS: u32 = 0x9123_683E;
pub(super) const CIFS: u32 = 0xFF53_4D42;
const EXFAT: u32 = 0x2011_BAB0;
const EXT4: u32 = 0xEF53;
const F2FS: u32 = 0xF2F5_2010;
const FAT: u32 = 0x4D44;
/// Also virtiofs, and VMware's shared folders.
const FUSE: u32 = 0x6573_5546;
pub(super) const NFS: u32 = 0x6969;
const OCFS2: u32 = 0x7461_636F;
const OVERLAY: u32 = 0x794C_7630;
const RAMFS: u32 = 0x8584_58F6;
pub(super) const SMB2: u32 = 0xFE53_4D42;
const TMPFS: u32 = 0x0102_1994;
const XFS: u32 = 0x5846_5342;
const ZFS: u32 = 0x2FC1_2FC1;

/// The file systems whose files can change without an inotify event.
const REMOTE: &[u32] = &[
    // Network file systems.
    NFS,
    CIFS,
    SMB2,
    0x517B,      // smbfs
    0x564C,      // NetWare
    0x5346_414F, // OpenAFS
    0x6B41_4653, // kAFS
    0x7375_7245, // Coda
    // Cluster file systems.
    OCFS2,
    0x00C3_6400, // Ceph
    0x0116_1970, // GFS2
    0x0131_11A8, // IBRIX
    0x0BD0_0BD0, // Lustre
    0x1983_0326, // BeeGFS
    0x2003_0528, // OrangeFS
    0x4750_4653, // GPFS
    0x6163_6673, // Oracle ACFS
    0xA501_FCF5, // Veritas
    0xAAD7_AAEA, // PanFS
    0xBEEF_DEAD, // StorNext
    // Folders that a virtual machine shares with its host.
    FUSE,
    0x00C0_FFEE, // User-mode Linux's hostfs
    0x0102_1997, // 9p, which is also how WSL 2 shows Windows' drives
    0x6A65_6A63, // Docker Desktop's fakeowner
    0x786F_4256, // VirtualBox
    0x7C7C_6673, // Parallels
    0xBACB_ACBC, // VMware's kernel driver
    // Files that the kernel makes up as they are read.
    0x9FA0,      // proc
    0x6265_6572, // sysfs
];

fn magic_number(path: &[u8]) -> Option<u32> {
    retry_on_intr(|| fs::statfs(path)).ok().map(|info| info.f_type as u32)
}

/// The path is on a file system that can change without this kernel knowing.
pub fn is_remote(path: &[u8]) -> bool {
    magic_number(path).is_some_and(|magic| REMOTE.contains(&magic))
}

/// The file system of `path`, whose `stat` gave `device`.
pub fn file_system(path: &[u8], device: u64) -> FileSystem {
    let Some(magic) = magic_number(path) else { return FileSystem::UNKNOWN };
    // A file system without a disk of its own gets a device number with the major number 0.
    let has_own_disk = fs::major(device) != 0;
    let aliasing = match magic {
        NFS | OVERLAY => Aliasing::AcrossMounts,
        FUSE if has_own_disk => Aliasing::BySpelling,
        BCACHEFS | BTRFS | RAMFS | TMPFS | ZFS => Aliasing::Never,
        _ if has_own_disk => Aliasing::Never,
        _ => Aliasing::Anywhere,
    };
    FileSystem {
        aliasing,
        reports_holes: matches!(magic, BTRFS | EXT4 | F2FS | OVERLAY | TMPFS | XFS),
        shares_blocks: matches!(magic, BCACHEFS | BTRFS | OCFS2 | XFS),
        is_fat: matches!(magic, EXFAT | FAT),
        may_fix_modes: matches!(magic, CIFS | EXFAT | FAT | SMB2) || aliasing == Aliasing::BySpelling,
    }
}

/// Has ext4 find the blocks for `size` bytes at once, which costs far less than finding them write by write.
///
/// It is not done elsewhere, since on other file systems it turns off compression or gets in the way of sharing blocks.
/// If there is no room, the writes will say so.
pub fn reserve_blocks(file: &File, size: u64) {
    if fs::fstatfs(file).is_ok_and(|info| info.f_type as u32 == EXT4) {
        let _ = fs::fallocate(file, fs::FallocateFlags::KEEP_SIZE, 0, size);
    }
}

/// Whether the file system refuses a lease whenever its server has not delegated the file to this machine.
pub(super) fn needs_delegation(file: &File) -> bool {
    fs::fstatfs(file).is_ok_and(|info| matches!(info.f_type as u32, NFS | CIFS | SMB2))
}
