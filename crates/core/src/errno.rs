//! Node's names for those error numbers of the OS that `io::ErrorKind` does not tell apart.

#[cfg(unix)]
pub fn name(code: i32) -> Option<&'static str> {
    Some(match code {
        libc::EPERM => "EPERM",
        libc::ELOOP => "ELOOP",
        libc::EMFILE => "EMFILE",
        libc::ENFILE => "ENFILE",
        libc::ENXIO => "ENXIO",
        libc::ENODEV => "ENODEV",
        libc::ENOLCK => "ENOLCK",
        libc::EILSEQ => "EILSEQ",
        libc::EOPNOTSUPP => "ENOTSUP",
        _ => return None,
    })
}

#[cfg(windows)]
pub fn name(code: i32) -> Option<&'static str> {
    use windows_sys::Win32::Foundation::{
        ERROR_CANT_RESOLVE_FILENAME, ERROR_DELETE_PENDING, ERROR_INVALID_NAME, ERROR_LOCK_VIOLATION,
        ERROR_PRIVILEGE_NOT_HELD, ERROR_SHARING_VIOLATION, ERROR_TOO_MANY_OPEN_FILES,
    };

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
