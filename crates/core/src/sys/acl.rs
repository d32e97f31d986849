//! Access control lists on Unix. Linux keeps them in extended attributes, whose names and formats are here.

use std::ffi::OsStr;
use std::fs::File;

/// Who may use the file.
pub const ACCESS: &str = "system.posix_acl_access";
/// What a directory hands down to everything that is made in it.
pub const DEFAULT: &str = "system.posix_acl_default";
pub const NFS4: &str = "system.nfs4_acl";

pub fn is_acl(attribute: &OsStr) -> bool {
    [ACCESS, DEFAULT, NFS4].iter().any(|name| attribute == *name)
}

/// What a POSIX ACL allows the owning group, as the group bits of a mode.
///
/// On a file that has an ACL, the mode's own group bits are the most that any named user or group may get.
pub fn owning_group_bits(acl: &[u8]) -> u32 {
    const OWNING_GROUP: [u8; 2] = [4, 0];
    // After the version come entries of a tag, permissions and an id, which are little-endian and 2, 2 and 4 bytes long.
    let mut entries = acl.get(4..).unwrap_or_default().chunks_exact(8);
    entries.find(|entry| entry[..2] == OWNING_GROUP).map_or(0, |entry| u32::from(entry[2] & 0o7) << 3)
}

/// Whether an NFSv4 ACL names only the owner, the group and everyone. Each file on NFS has such a one, made from its
/// mode, so nothing is lost with it.
pub fn only_restates_mode(acl: &[u8]) -> bool {
    // After the count come entries of a type, flags, a mask and a padded name with its length, all big-endian.
    let mut rest = acl.get(4..).unwrap_or_default();
    while let Some((fields, after)) = rest.split_first_chunk::<16>() {
        let length = u32::from_be_bytes([fields[12], fields[13], fields[14], fields[15]]) as usize;
        if !matches!(after.get(..length), Some(b"OWNER@" | b"GROUP@" | b"EVERYONE@")) {
            return false;
        }
        rest = after.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    true
}

/// Whether the file has an ACL that is no extended attribute, and so is not copied with them.
#[cfg(target_os = "macos")]
pub fn has_separate_acl(file: &File) -> bool {
    use std::ffi::{c_int, c_void};
    use std::os::fd::AsRawFd;

    const ACL_TYPE_EXTENDED: c_int = 0x100;
    unsafe extern "C" {
        fn acl_get_fd_np(descriptor: c_int, kind: c_int) -> *mut c_void;
        fn acl_free(acl: *mut c_void) -> c_int;
    }
    // SAFETY: the descriptor is open. The result is null if there is no ACL, and otherwise ours to free, once.
    unsafe {
        let acl = acl_get_fd_np(file.as_raw_fd(), ACL_TYPE_EXTENDED);
        if !acl.is_null() {
            acl_free(acl);
        }
        !acl.is_null()
    }
}

#[cfg(not(target_os = "macos"))]
pub fn has_separate_acl(_file: &File) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    fn nfs4_acl(names: &[&str]) -> Vec<u8> {
        let mut acl = (names.len() as u32).to_be_bytes().to_vec();
        for name in names {
            acl.extend([0; 12]);
            acl.extend((name.len() as u32).to_be_bytes());
            acl.extend(name.bytes());
            acl.resize(acl.len().next_multiple_of(4), 0);
        }
        acl
    }

    #[test]
    fn an_nfs4_acl_matters_only_if_it_names_someone() {
        assert!(only_restates_mode(&nfs4_acl(&["OWNER@", "GROUP@", "EVERYONE@"])));
        assert!(!only_restates_mode(&nfs4_acl(&["OWNER@", "EVERYONE@", "1000"])));
    }
}
