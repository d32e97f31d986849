//! The error type of the whole crate. It has a code as Node's errors do, such as `ENOENT`, the path at fault, and a
//! message that names the action, the cause and, where there is one, the remedy.

use std::io::{self, ErrorKind};

use crate::path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The caller passed a value that can never work. It becomes a `TypeError`.
pub const INVALID: &str = "ERR_INVALID_ARG_VALUE";
/// The job was cancelled.
pub const ABORTED: &str = "ABORT_ERR";
/// A file changed while it was being read.
pub const CHANGED: &str = "ECHANGED";
/// A bug in this crate.
pub const INTERNAL: &str = "ERR_INTERNAL";

/// For a path that is missing and has wildcards in it.
pub const GLOB_REMEDY: &str =
    "; a path is never read as a glob, so give the directory and pass the pattern as include, or use glob";

#[derive(Debug, Clone, PartialEq, Eq, Hash, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub code: &'static str,
    /// Empty where no path is at fault.
    pub path: Vec<u8>,
    /// One line, safe to print.
    pub message: String,
}

impl Error {
    /// Reads "cannot `action` 'path': `cause` (CODE)".
    pub fn new(code: &'static str, action: &str, path: &[u8], cause: &str) -> Self {
        let message = format!("cannot {action} '{}': {cause} ({code})", path::display(path));
        Self { code, path: path.to_vec(), message }
    }

    pub fn io(action: &str, path: &[u8], error: &io::Error) -> Self {
        let code = code_of(error);
        let text = error.to_string();
        let cause = text.split(" (os error").next().unwrap_or_default().trim_end_matches('.').to_lowercase();
        let remedy = match code {
            "EMFILE" => "; raise the limit on open files (ulimit -n)",
            "ENAMETOOLONG" => "; shorten the name or the directories above it",
            "ENOENT" if path::looks_like_glob(path) => GLOB_REMEDY,
            _ => "",
        };
        Self::new(code, action, path, &format!("{cause}{remedy}"))
    }

    pub fn invalid(message: String) -> Self {
        Self { code: INVALID, path: Vec::new(), message }
    }

    pub fn aborted() -> Self {
        Self { code: ABORTED, path: Vec::new(), message: "the operation was aborted".into() }
    }

    pub fn internal(what: &str) -> Self {
        Self { code: INTERNAL, path: Vec::new(), message: format!("internal error, please report it: {what}") }
    }

    /// Whether the cause is that nothing is at the path, or that something above it is not a directory.
    pub fn is_missing(&self) -> bool {
        matches!(self.code, "ENOENT" | "ENOTDIR")
    }
}

/// Names the action and the path of a failed system call.
pub trait Context<T> {
    fn at(self, action: &str, path: &[u8]) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn at(self, action: &str, path: &[u8]) -> Result<T> {
        self.map_err(|error| Error::io(action, path, &error))
    }
}

/// Turns "nothing is there" into `None`.
pub fn optional<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_missing() => Ok(None),
        other => other.map(Some),
    }
}

fn code_of(error: &io::Error) -> &'static str {
    if let Some(code) = error.raw_os_error().and_then(crate::errno::name) {
        return code;
    }
    match error.kind() {
        ErrorKind::NotFound => "ENOENT",
        ErrorKind::PermissionDenied => "EACCES",
        ErrorKind::AlreadyExists => "EEXIST",
        ErrorKind::NotADirectory => "ENOTDIR",
        ErrorKind::IsADirectory => "EISDIR",
        ErrorKind::DirectoryNotEmpty => "ENOTEMPTY",
        ErrorKind::ReadOnlyFilesystem => "EROFS",
        ErrorKind::StorageFull => "ENOSPC",
        ErrorKind::QuotaExceeded => "EDQUOT",
        ErrorKind::FileTooLarge => "EFBIG",
        ErrorKind::ResourceBusy => "EBUSY",
        ErrorKind::ExecutableFileBusy => "ETXTBSY",
        ErrorKind::CrossesDevices => "EXDEV",
        ErrorKind::TooManyLinks => "EMLINK",
        ErrorKind::InvalidFilename => "ENAMETOOLONG",
        ErrorKind::InvalidInput => "EINVAL",
        ErrorKind::StaleNetworkFileHandle => "ESTALE",
        ErrorKind::NotConnected => "ENOTCONN",
        ErrorKind::TimedOut => "ETIMEDOUT",
        ErrorKind::WouldBlock => "EAGAIN",
        ErrorKind::OutOfMemory => "ENOMEM",
        ErrorKind::Unsupported => "ENOTSUP",
        _ => "EIO",
    }
}
