//! The system calls that differ between systems, behind one set of names.
//!
//! Each module below has one file for each system, or family of systems, and uses only the modules before it.

mod types;

#[cfg_attr(unix, path = "open_unix.rs")]
#[cfg_attr(windows, path = "open_windows.rs")]
mod open;

#[cfg_attr(target_os = "linux", path = "status_linux.rs")]
#[cfg_attr(all(unix, not(target_os = "linux")), path = "status_bsd.rs")]
#[cfg_attr(windows, path = "status_windows.rs")]
mod status;

#[cfg_attr(target_os = "linux", path = "listing_linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "listing_other.rs")]
mod listing;

#[cfg_attr(target_os = "linux", path = "nearby_linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "nearby_other.rs")]
mod nearby;

#[cfg_attr(target_os = "linux", path = "volume_linux.rs")]
#[cfg_attr(all(unix, not(target_os = "linux")), path = "volume_bsd.rs")]
#[cfg_attr(windows, path = "volume_windows.rs")]
mod volume;

#[cfg_attr(target_os = "linux", path = "extents_linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "extents_other.rs")]
mod extents;

#[cfg_attr(target_os = "linux", path = "lease_linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "lease_other.rs")]
mod lease;

#[cfg(unix)]
mod acl;

#[cfg_attr(unix, path = "metadata_unix.rs")]
#[cfg_attr(windows, path = "metadata_windows.rs")]
mod metadata;

#[cfg_attr(unix, path = "write_unix.rs")]
#[cfg_attr(windows, path = "write_windows.rs")]
mod write;

mod files;
pub mod uncached;
mod waits;

pub use extents::*;
pub use files::*;
pub use lease::*;
pub use listing::*;
pub use metadata::*;
pub use nearby::*;
pub use open::*;
pub use status::*;
pub use types::*;
pub use volume::*;
pub use waits::*;
pub use write::*;
