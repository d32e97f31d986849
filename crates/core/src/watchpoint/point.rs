//! One watchpoint: its name, and making, seeing and removing its directory.
//!
//! `mkdir` is atomic, also on a network mount, so exactly one of several creators wins.

use std::io::ErrorKind;

use crate::error::{Context, Error, Result, optional};
use crate::path;
use crate::sys::{self, Links, uncached};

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

    /// The path of one of the files that go with the directory.
    pub(super) fn beside(&self, suffix: &str) -> Vec<u8> {
        [&self.0, suffix.as_bytes()].concat()
    }

    /// The directory that holds it.
    pub(super) fn base(&self) -> &[u8] {
        path::split(&self.0).0
    }

    /// On a network mount, makes the next look see what other machines have done.
    pub(super) fn revalidate(&self) {
        uncached::revalidate_name(&self.0);
    }

    pub(super) fn make_base(&self) -> Result<()> {
        std::fs::create_dir_all(sys::native_path(self.base())).at("make the directory", self.base())
    }

    /// As `test -d` sees it, except that something else under its name is an error.
    pub fn exists(&self) -> Result<bool> {
        let action = "use the watchpoint";
        self.revalidate();
        let Some(own) = optional(sys::stat(&self.0, Links::Keep).at(action, &self.0))? else { return Ok(false) };
        if own.is_directory() || sys::stat(&self.0, Links::Follow).is_ok_and(|target| target.is_directory()) {
            return Ok(true);
        }
        Err(Error::new("ENOTDIR", action, &self.0, "it is a file and not a directory; remove it"))
    }

    /// True for exactly one of any number of racing callers.
    pub fn create(&self) -> Result<bool> {
        self.revalidate();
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
        self.revalidate();
        self.remove_directory()
    }

    /// For a caller that has just looked at the directory.
    pub(super) fn remove_directory(&self) -> Result<bool> {
        let removed = optional(sys::remove_directory(&self.0).at("remove the watchpoint", &self.0))?;
        if removed.is_none() && self.exists()? && sys::native_path(&self.0).is_symlink() {
            return Err(Error::new("ENOTDIR", "remove the watchpoint", &self.0, "it is a link and not a directory"));
        }
        Ok(removed.is_some())
    }
}
