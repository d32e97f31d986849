//! What kind of file system a path is on, on macOS and the BSDs, told by its name and its flags.

use super::types::{Aliasing, FileSystem};

struct Mount {
    type_name: Vec<u8>,
    is_local: bool,
}

fn mount_of(path: &[u8]) -> Option<Mount> {
    let info = rustix::fs::statfs(path).ok()?;
    let type_name: Vec<u8> = info.f_fstypename.iter().map(|&unit| unit as u8).take_while(|&byte| byte != 0).collect();
    // A FUSE file system may claim to be local.
    let is_fuse = type_name.windows(4).any(|part| part == b"fuse");
    Some(Mount { type_name, is_local: u128::from(info.f_flags) & libc::MNT_LOCAL as u128 != 0 && !is_fuse })
}

/// The path is on a file system that can change without this kernel knowing.
pub fn is_remote(path: &[u8]) -> bool {
    mount_of(path).is_some_and(|mount| !mount.is_local)
}

/// The file system of `path`.
pub fn file_system(path: &[u8], _device: u64) -> FileSystem {
    let Some(mount) = mount_of(path) else { return FileSystem::UNKNOWN };
    let aliasing = match &mount.type_name[..] {
        b"apfs" | b"hfs" | b"tmpfs" | b"ufs" | b"zfs" => Aliasing::Never,
        b"exfat" | b"msdos" | b"msdosfs" | b"ntfs" => Aliasing::BySpelling,
        _ => Aliasing::Anywhere,
    };
    let is_fat = matches!(&mount.type_name[..], b"exfat" | b"msdos" | b"msdosfs");
    FileSystem {
        aliasing,
        // APFS and ZFS have both been known to call data a hole while it was not yet on disk.
        reports_holes: false,
        shares_blocks: mount.type_name == b"apfs",
        is_fat,
        may_fix_modes: is_fat || mount.type_name == b"smbfs",
    }
}
