//! Where a file's blocks lie on disk, on systems other than Linux. Only macOS tells.

use std::fs::File;
use std::io;

use super::types::Extent;

/// The stretches of a file on `device` that other files may use too, in the order of their offsets in the file.
///
/// macOS does not say which are shared, so these are all of them up to the first hole.
#[cfg(target_os = "macos")]
pub fn shared_extents(file: &File, device: u64) -> io::Result<Vec<Extent>> {
    use std::os::fd::AsRawFd;

    let (size, mut offset, mut extents) = (file.metadata()?.len(), 0, Vec::new());
    while offset < size {
        let mut place =
            libc::log2phys { l2p_flags: 0, l2p_contigbytes: (size - offset) as i64, l2p_devoffset: offset as i64 };
        // SAFETY: the descriptor is open, and the structure is the one that this command reads and fills.
        let status = unsafe { libc::fcntl(file.as_raw_fd(), libc::F_LOG2PHYS_EXT, &raw mut place) };
        let (length, disk_offset) = (place.l2p_contigbytes, place.l2p_devoffset);
        if status == -1 || length <= 0 || disk_offset <= 0 {
            break;
        }
        let (length, disk_offset) = (length.unsigned_abs(), disk_offset.unsigned_abs());
        extents.push(Extent { volume: device, file_offset: offset, disk_offset, length });
        offset += length;
    }
    Ok(extents)
}

#[cfg(not(target_os = "macos"))]
pub fn shared_extents(_file: &File, _device: u64) -> io::Result<Vec<Extent>> {
    Ok(Vec::new())
}
