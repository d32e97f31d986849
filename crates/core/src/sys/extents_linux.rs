//! Blocks that files share, on Linux: finding them with `FS_IOC_FIEMAP`, and making them with `FIDEDUPERANGE`.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use rustix::fs;
use rustix::ioctl::{Opcode, Updater, ioctl, opcode};

use super::types::Extent;
use super::volume::BTRFS;

const EXTENTS_PER_CALL: usize = 64;

/// The kernel's `struct fiemap`, without the extents that follow it.
#[repr(C)]
#[derive(Default)]
struct MapHeader {
    start: u64,
    length: u64,
    flags: u32,
    mapped_extents: u32,
    extent_count: u32,
    reserved: u32,
}

/// The kernel's `struct fiemap_extent`.
#[repr(C)]
#[derive(Default, Clone, Copy)]
struct MapExtent {
    logical: u64,
    physical: u64,
    length: u64,
    reserved64: [u64; 2],
    flags: u32,
    reserved: [u32; 3],
}

#[repr(C)]
struct Map {
    header: MapHeader,
    extents: [MapExtent; EXTENTS_PER_CALL],
}

/// The number that is the same for all files whose disk offsets can be compared.
fn volume_of(file: &File, device: u64) -> io::Result<u64> {
    // Each Btrfs subvolume has a device number of its own, and mixes its number into the upper half of the id.
    let is_btrfs = fs::fstatfs(file)?.f_type as u32 == BTRFS;
    Ok(if is_btrfs { fs::fstatvfs(file)?.f_fsid | u64::MAX << 32 } else { device })
}

/// The stretches of a file on `device` that other files may use too, in the order of their offsets in the file.
pub fn shared_extents(file: &File, device: u64) -> io::Result<Vec<Extent>> {
    const FIEMAP: Opcode = opcode::read_write::<MapHeader>(b'f', 11);
    const LAST: u32 = 0x1;
    const PLACE_UNKNOWN: u32 = 0x2;
    const SHARED: u32 = 0x2000;

    let (mut shared, mut start) = (Vec::new(), 0);
    loop {
        let header =
            MapHeader { start, length: u64::MAX, extent_count: EXTENTS_PER_CALL as u32, ..MapHeader::default() };
        let mut map = Map { header, extents: [MapExtent::default(); EXTENTS_PER_CALL] };
        // SAFETY: `Map` has the layout that this request takes, with room for as many extents as its header says.
        unsafe { ioctl(file, Updater::<FIEMAP, Map>::new(&mut map)) }?;
        let extents = map.extents.get(..map.header.mapped_extents as usize).unwrap_or_default();
        shared.extend(extents.iter().filter(|extent| extent.flags & (SHARED | PLACE_UNKNOWN) == SHARED).copied());
        match extents.last().filter(|last| last.flags & LAST == 0).map(|last| last.logical.saturating_add(last.length))
        {
            Some(end) if end > start => start = end,
            _ => break,
        }
    }
    let volume = if shared.is_empty() { device } else { volume_of(file, device)? };
    let convert =
        |raw: MapExtent| Extent { volume, file_offset: raw.logical, disk_offset: raw.physical, length: raw.length };
    Ok(shared.into_iter().map(convert).collect())
}

/// The kernel's `struct file_dedupe_range`, without the destinations that follow it.
#[repr(C)]
#[derive(Default)]
struct DedupeHeader {
    source_offset: u64,
    length: u64,
    destination_count: u16,
    reserved16: u16,
    reserved32: u32,
}

/// A header with one `struct file_dedupe_range_info`.
#[repr(C)]
#[derive(Default)]
struct DedupeRequest {
    header: DedupeHeader,
    descriptor: i64,
    offset: u64,
    bytes_shared: u64,
    status: i32,
    reserved: u32,
}

/// Makes `copy` use the blocks of `original` for up to `length` bytes at `offset`, and says for how many. The kernel
/// compares the bytes while both files are locked, so no write can be lost. Zero means that they differ.
pub fn share_range(original: &File, copy: &File, offset: u64, length: u64) -> io::Result<u64> {
    const FIDEDUPERANGE: Opcode = opcode::read_write::<DedupeHeader>(0x94, 54);
    let header = DedupeHeader { source_offset: offset, length, destination_count: 1, ..DedupeHeader::default() };
    let mut request = DedupeRequest { header, descriptor: copy.as_raw_fd().into(), offset, ..DedupeRequest::default() };
    // SAFETY: the structure has the layout that this request takes for one destination, and both files are open.
    unsafe { ioctl(original, Updater::<FIDEDUPERANGE, DedupeRequest>::new(&mut request)) }?;
    match request.status {
        0 => Ok(request.bytes_shared),
        1.. => Ok(0),
        negated => Err(io::Error::from_raw_os_error(negated.saturating_neg())),
    }
}
