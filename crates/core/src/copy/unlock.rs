//! Makes read-only directories writable for their owner, for as long as there is work to do in them.

use std::collections::BTreeMap;

use crate::stat::Stat;
use crate::sys;

const OWNER_WRITE: u32 = 0o200;

pub fn is_read_only(stat: &Stat) -> bool {
    stat.is_directory() && stat.mode & OWNER_WRITE == 0
}

/// The original mode of each directory. Dropping it puts the modes back, also after a failure.
#[derive(Default)]
pub struct Unlocked(BTreeMap<Vec<u8>, u32>);

impl Unlocked {
    /// It leaves alone what is no read-only directory. If the mode can't be changed, the work in there fails later,
    /// with a better message.
    pub fn add(&mut self, directory: &[u8], stat: &Stat) {
        if is_read_only(stat) && sys::set_mode(directory, stat.mode | OWNER_WRITE).is_ok() {
            self.0.insert(directory.to_vec(), stat.mode);
        }
    }

    /// For a directory that was removed. Whatever takes its name must not get its mode.
    pub fn forget(&mut self, directory: &[u8]) {
        self.0.remove(directory);
    }
}

impl Drop for Unlocked {
    fn drop(&mut self) {
        for (directory, mode) in self.0.iter().rev() {
            // The directory may be gone by now.
            let _ = sys::set_mode(directory, *mode);
        }
    }
}
