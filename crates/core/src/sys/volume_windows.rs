//! What kind of file system a path is on, on Windows, told by its drive's type and its volume's format.

use std::os::windows::io::AsRawHandle;
use std::ptr::null_mut;

use windows_sys::Win32::Storage::FileSystem as win;

use super::open::{checked, native_path, open};
use super::types::{Aliasing, FileSystem, Links};
use crate::path;

/// The path is on a network drive or share, whose events can't be relied on.
pub fn is_remote(path: &[u8]) -> bool {
    const DRIVE_REMOTE: u32 = 4;
    // A mapped drive resolves to its share.
    let real = native_path(path).canonicalize();
    let real = real.as_deref().map_or(path, path::bytes);
    match real.strip_prefix(br"\\?\").unwrap_or(real) {
        [letter, b':', ..] => {
            let drive = [*letter, b':', b'\\', 0].map(u16::from);
            // SAFETY: the argument is a NUL-ended string that outlives the call.
            unsafe { win::GetDriveTypeW(drive.as_ptr()) == DRIVE_REMOTE }
        }
        other => other.starts_with(br"UNC\") || other.starts_with(br"\\"),
    }
}

/// Such as "NTFS".
fn format_name(path: &[u8]) -> Option<String> {
    let file = open(path, win::FILE_READ_ATTRIBUTES, Links::Follow).ok()?;
    let mut name = [0; 64];
    // SAFETY: the handle is open, the outputs that are not wanted may be null, and the length is the buffer's.
    let succeeded = unsafe {
        let (handle, room) = (file.as_raw_handle(), name.len() as u32);
        win::GetVolumeInformationByHandleW(
            handle,
            null_mut(),
            0,
            null_mut(),
            null_mut(),
            null_mut(),
            name.as_mut_ptr(),
            room,
        )
    };
    checked(succeeded).ok()?;
    Some(String::from_utf16_lossy(name.split(|&unit| unit == 0).next()?))
}

/// The file system of `path`.
pub fn file_system(path: &[u8], _device: u64) -> FileSystem {
    let aliasing = match format_name(path).as_deref() {
        _ if is_remote(path) => Aliasing::Anywhere,
        Some("NTFS" | "ReFS") => Aliasing::Never,
        Some("FAT" | "FAT32" | "exFAT") => Aliasing::BySpelling,
        _ => Aliasing::Anywhere,
    };
    FileSystem { aliasing, is_fat: aliasing == Aliasing::BySpelling, ..FileSystem::UNKNOWN }
}
