//! Windows. A file's id and change time come only from an open handle, so each stat opens one.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::{
    ERROR_CANT_RESOLVE_FILENAME, ERROR_DELETE_PENDING, ERROR_INVALID_NAME, ERROR_LOCK_VIOLATION,
    ERROR_PRIVILEGE_NOT_HELD, ERROR_SHARING_VIOLATION, ERROR_TOO_MANY_OPEN_FILES,
};
use windows_sys::Win32::Storage::FileSystem as win;

use super::Links;
use crate::path;
use crate::stat::{Kind, Stat};

/// Node's names for the codes that `io::ErrorKind` does not tell apart.
pub fn error_name(code: i32) -> Option<&'static str> {
    Some(match code as u32 {
        ERROR_SHARING_VIOLATION | ERROR_LOCK_VIOLATION => "EBUSY",
        ERROR_PRIVILEGE_NOT_HELD => "EPERM",
        ERROR_CANT_RESOLVE_FILENAME => "ELOOP",
        ERROR_TOO_MANY_OPEN_FILES => "EMFILE",
        ERROR_DELETE_PENDING => "ENOENT",
        ERROR_INVALID_NAME => "EINVAL",
        _ => return None,
    })
}

/// Opens a file or a directory. Others may still read, write, rename and delete it.
pub(super) fn open(path: &[u8], access: u32, links: Links) -> io::Result<File> {
    let itself = if links == Links::Keep { win::FILE_FLAG_OPEN_REPARSE_POINT } else { 0 };
    OpenOptions::new().access_mode(access).custom_flags(win::FILE_FLAG_BACKUP_SEMANTICS | itself).open(path::os(path))
}

pub fn open_for_reading(path: &[u8]) -> io::Result<File> {
    open(path, win::FILE_GENERIC_READ, Links::Follow)
}

pub fn stat(path: &[u8], links: Links) -> io::Result<Stat> {
    stat_open(&open(path, win::FILE_READ_ATTRIBUTES, links)?)
}

pub fn stat_open(file: &File) -> io::Result<Stat> {
    let (mut info, mut basic) = (win::BY_HANDLE_FILE_INFORMATION::default(), win::FILE_BASIC_INFO::default());
    // SAFETY: the handle is open, and each call gets a structure of the type and size that it fills.
    let succeeded = unsafe {
        let size = size_of_val(&basic) as u32;
        win::GetFileInformationByHandle(file.as_raw_handle(), &mut info) != 0
            && win::GetFileInformationByHandleEx(
                file.as_raw_handle(),
                win::FileBasicInfo,
                (&raw mut basic).cast(),
                size,
            ) != 0
    };
    if !succeeded {
        return Err(io::Error::last_os_error());
    }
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
        inode: u64::from(info.nFileIndexHigh) << 32 | u64::from(info.nFileIndexLow),
        size: u64::from(info.nFileSizeHigh) << 32 | u64::from(info.nFileSizeLow),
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

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(buffer, offset)
}

/// The path as the API takes it at any length: verbatim, and ended by NUL.
pub(super) fn wide(path: &[u8]) -> Vec<u16> {
    let verbatim = match path {
        [b'\\', b'\\', b'?' | b'.', b'\\', ..] => path.to_vec(),
        [b'\\', b'\\', share @ ..] => [br"\\?\UNC\", share].concat(),
        _ => [br"\\?\", path].concat(),
    };
    path::to_utf16(&verbatim).into_iter().chain([0]).collect()
}

/// The path is on a network drive or share, whose events can't be relied on.
pub fn is_remote(path: &[u8]) -> bool {
    const DRIVE_REMOTE: u32 = 4;
    // A mapped drive resolves to its share.
    let real = path::real(path).unwrap_or_else(|_| path.to_vec());
    match real.strip_prefix(br"\\?\").unwrap_or(&real) {
        [letter, b':', ..] => {
            let drive = [*letter, b':', b'\\', 0].map(u16::from);
            // SAFETY: the argument is a NUL-ended string that outlives the call.
            unsafe { win::GetDriveTypeW(drive.as_ptr()) == DRIVE_REMOTE }
        }
        other => other.starts_with(br"UNC\") || other.starts_with(br"\\"),
    }
}

/// NTFS journals names by itself, and a directory can't be flushed.
pub fn flush_directory(_path: &[u8]) -> io::Result<()> {
    Ok(())
}

/// Opens a directory only so that it keeps its identity.
pub fn pin(path: &[u8]) -> io::Result<File> {
    open(path, win::FILE_READ_ATTRIBUTES, Links::Keep)
}
