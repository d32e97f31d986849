//! Watchpoints: named directories through which processes signal and lock each other. docs/watchpoints.md has the
//! protocol, which other programs and other releases share.

mod acquire;
mod bell;
mod lock;
mod queue;
mod wait;

use std::io::ErrorKind;

pub use lock::Lock;
pub use wait::{Goal, changes, wait};

use crate::error::{Context, Error, Result, optional};
use crate::path;
use crate::sys::{self, Links};

/// The path of a watchpoint's directory.
#[derive(Debug, Clone)]
pub struct Point(Vec<u8>);

impl Point {
    pub fn new(base: &[u8], name: &[u8]) -> Result<Self> {
        let is_special = |byte: &u8| matches!(byte, b'/' | b'\\' | 0) || cfg!(windows) && *byte == b':';
        if matches!(name, b"" | b".") || name.iter().any(is_special) || name.windows(2).any(|pair| pair == b"..") {
            let name = path::display(name);
            return Err(Error::invalid(format!(
                "watchpoint name '{name}' must be a plain file name, without '/' or '..'"
            )));
        }
        Ok(Self(path::join(base, &[name, b".watch"].concat())))
    }

    pub fn path(&self) -> &[u8] {
        &self.0
    }

    fn beside(&self, suffix: &str) -> Vec<u8> {
        [&self.0, suffix.as_bytes()].concat()
    }

    fn make_base(&self) -> Result<()> {
        let base = path::split(&self.0).0;
        std::fs::create_dir_all(path::os(base)).at("make the directory", base)
    }

    /// As `test -d` sees it, except that something else under its name is an error.
    pub fn exists(&self) -> Result<bool> {
        let action = "use the watchpoint";
        let Some(own) = optional(sys::stat(&self.0, Links::Keep).at(action, &self.0))? else { return Ok(false) };
        if own.is_directory() || sys::stat(&self.0, Links::Follow).is_ok_and(|target| target.is_directory()) {
            return Ok(true);
        }
        Err(Error::new("ENOTDIR", action, &self.0, "it is a file and not a directory; remove it"))
    }

    /// True for exactly one of any number of racing callers.
    pub fn create(&self) -> Result<bool> {
        let make = || sys::create_directory(&self.0, 0o777);
        let made = match make() {
            Err(error) if error.kind() == ErrorKind::NotFound => self.make_base().map(|()| make())?,
            other => other,
        };
        match made {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => self.exists().map(|_| false),
            other => other.at("create the watchpoint", &self.0).map(|()| true),
        }
    }

    /// True if it was there. Whatever someone has put into it is never deleted.
    pub fn remove(&self) -> Result<bool> {
        let removed = optional(std::fs::remove_dir(path::os(&self.0)).at("remove the watchpoint", &self.0))?;
        if removed.is_none() && self.exists()? && path::os(&self.0).is_symlink() {
            return Err(Error::new("ENOTDIR", "remove the watchpoint", &self.0, "it is a link and not a directory"));
        }
        Ok(removed.is_some())
    }
}
