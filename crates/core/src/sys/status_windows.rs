//! `stat` on Windows. A file's id and change time come only from an open handle, so each `stat` opens one.

use std::fs::File;
use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Storage::FileSystem as win;

use super::open::open;
use super::types::Links;
use crate::stat::{Kind, Stat};

pub fn stat(path: &[u8], links: Links) -> io::Result<Stat> {
    stat_open(&open(path, win::FILE_READ_ATTRIBUTES, links)?)
}

/// Windows has no way to bypass a share's cache of attributes.
pub use stat as stat_uncached;

/// Asks for one class of information about an open file.
///
/// # Safety
///
/// `T` must be the structure that `class` fills.
unsafe fn information<T: Default>(file: &File, class: win::FILE_INFO_BY_HANDLE_CLASS) -> io::Result<T> {
    let mut value = T::default();
    // SAFETY: the handle is open, the size is the buffer's, and the caller vouches for its type.
    let succeeded = unsafe {
        win::GetFileInformationByHandleEx(file.as_raw_handle(), class, (&raw mut value).cast(), size_of::<T>() as u32)
    };
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(value) }
}

/// ReFS has 128-bit ids, and the 64-bit index that it also gives is not unique. The halves of such an id number a
/// directory and a file within it, so folding them loses nothing while each stays below 2^32.
fn inode_of(file: &File, info: &win::BY_HANDLE_FILE_INFORMATION) -> u64 {
    // SAFETY: the structure is the one of that class.
    let long = unsafe { information::<win::FILE_ID_INFO>(file, win::FileIdInfo) };
    let id = long.map_or(0, |long| u128::from_le_bytes(long.FileId.Identifier));
    let (high, low) = ((id >> 64) as u64, id as u64);
    // All ones means that the file system has no such ids.
    if high == 0 || id == u128::MAX {
        u64::from(info.nFileIndexHigh) << 32 | u64::from(info.nFileIndexLow)
    } else {
        high.rotate_left(32) ^ low
    }
}

pub fn stat_open(file: &File) -> io::Result<Stat> {
    let mut info = win::BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the structure is of the type that the call fills.
    if unsafe { win::GetFileInformationByHandle(file.as_raw_handle(), &mut info) } == 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the structure is the one of that class.
    let basic = unsafe { information::<win::FILE_BASIC_INFO>(file, win::FileBasicInfo) }?;
    // SAFETY: as above.
    let standard = unsafe { information::<win::FILE_STANDARD_INFO>(file, win::FileStandardInfo) };
    let size = u64::from(info.nFileSizeHigh) << 32 | u64::from(info.nFileSizeLow);
    let has = |attribute| info.dwFileAttributes & attribute != 0;
    let kind = match () {
        // Only some reparse points are links; cloud placeholders and deduplicated files are not.
        () if has(win::FILE_ATTRIBUTE_REPARSE_POINT) => file.metadata()?.file_type().into(),
        () if has(win::FILE_ATTRIBUTE_DIRECTORY) => Kind::Directory,
        () => Kind::File,
    };
    // From hundreds of nanoseconds since 1601.
    let time =
        |ticks: i64| if ticks == 0 { 0 } else { ticks.saturating_sub(116_444_736_000_000_000).saturating_mul(100) };
    let type_bits = match kind {
        Kind::Directory => 0o040_000,
        Kind::Symlink => 0o120_000,
        _ => 0o100_000,
    };
    Ok(Stat {
        kind,
        device: info.dwVolumeSerialNumber.into(),
        inode: inode_of(file, &info),
        size,
        allocated: standard.map_or(size, |standard| standard.AllocationSize.unsigned_abs()),
        sparse: has(win::FILE_ATTRIBUTE_SPARSE_FILE),
        links: info.nNumberOfLinks.into(),
        mode: type_bits | if has(win::FILE_ATTRIBUTE_READONLY) { 0o444 } else { 0o666 },
        uid: 0,
        gid: 0,
        atime: time(basic.LastAccessTime),
        mtime: time(basic.LastWriteTime),
        // FAT keeps no change time.
        ctime: time(if basic.ChangeTime == 0 { basic.LastWriteTime } else { basic.ChangeTime }),
        // Programs set the creation time, and a rename can inherit another file's ("tunnelling"). It identifies
        // nothing, and need not: an NTFS file id has a sequence number against reuse.
        birth: 0,
    })
}
