//! Copying and setting times and attributes on Windows. ACLs are not copied: a copy inherits its directory's.

use std::fs::{File, FileTimes};
use std::io;
use std::os::windows::fs::MetadataExt;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Storage::FileSystem as win;

use super::open::{checked, native_path, open};
use super::types::{ForeignAcl, Links, MetadataLoss};
use crate::stat::{Stat, to_system_time};

/// Gives `to` the times and the attributes (read-only, hidden, system) of `from`.
pub fn copy_metadata(from: &File, to: &File, stat: &Stat, _foreign: ForeignAcl) -> io::Result<Vec<MetadataLoss>> {
    to.set_times(FileTimes::new().set_accessed(to_system_time(stat.atime)).set_modified(to_system_time(stat.mtime)))?;
    let kept = win::FILE_ATTRIBUTE_READONLY | win::FILE_ATTRIBUTE_HIDDEN | win::FILE_ATTRIBUTE_SYSTEM;
    // A zero leaves its field as it is, so "no attributes" has a value of its own.
    let attributes = match from.metadata()?.file_attributes() & kept {
        0 => win::FILE_ATTRIBUTE_NORMAL,
        some => some,
    };
    let info = win::FILE_BASIC_INFO { FileAttributes: attributes, ..Default::default() };
    let size = size_of_val(&info) as u32;
    // SAFETY: the handle is open, and the structure is of the type and size that the class names.
    checked(unsafe {
        win::SetFileInformationByHandle(to.as_raw_handle(), win::FileBasicInfo, (&raw const info).cast(), size)
    })?;
    Ok(Vec::new())
}

/// The same for what is no regular file.
pub fn copy_metadata_at(from: &[u8], to: &[u8], stat: &Stat, foreign: ForeignAcl) -> io::Result<Vec<MetadataLoss>> {
    let links = if stat.is_directory() { Links::Follow } else { Links::Keep };
    let from = open(from, win::FILE_READ_ATTRIBUTES, links)?;
    copy_metadata(&from, &open(to, win::FILE_WRITE_ATTRIBUTES, Links::Keep)?, stat, foreign)
}

/// Inheriting is what is expected here, so no inherited ACL counts as foreign.
pub fn inherited_acl(_directory: &[u8]) -> ForeignAcl {
    ForeignAcl::Impossible
}

pub fn remove_acls(_directory: &[u8]) {}

pub fn set_mtime(path: &[u8], mtime: i64) -> io::Result<()> {
    open(path, win::FILE_WRITE_ATTRIBUTES, Links::Keep)?.set_modified(to_system_time(mtime))
}

/// Only the owner's write bit means anything.
pub fn set_mode(path: &[u8], mode: u32) -> io::Result<()> {
    let mut permissions = native_path(path).metadata()?.permissions();
    permissions.set_readonly(mode & 0o200 == 0);
    std::fs::set_permissions(native_path(path), permissions)
}

/// ACLs are not compared here.
pub fn grant_the_same(_a: &File, _b: &File) -> bool {
    true
}

/// Who this process runs as. Owners are not kept here, so it makes no difference.
pub struct Account;

impl Account {
    pub fn current() -> Self {
        Self
    }

    pub fn is_root(&self) -> bool {
        false
    }

    pub fn may_use_group(&self, _group: u32) -> bool {
        false
    }

    pub fn may_change(&self, _owner: u32) -> bool {
        true
    }
}
