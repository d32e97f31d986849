//! Linux: `getdents64` and `statx` relative to an open directory, which spare the kernel a path walk for each entry.

use std::fs::File;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use rustix::fs::{self, AtFlags, CWD, FileType, Mode, OFlags, StatxFlags};
use rustix::io::{Errno, retry_on_intr};

use super::Links;
use crate::stat::{Kind, Stat, nanoseconds};

fn kind_of(kind: FileType) -> Option<Kind> {
    match kind {
        FileType::Unknown => None,
        FileType::RegularFile => Some(Kind::File),
        FileType::Directory => Some(Kind::Directory),
        FileType::Symlink => Some(Kind::Symlink),
        _ => Some(Kind::Other),
    }
}

// The widths of `struct stat` differ between processors.
#[allow(clippy::unnecessary_cast)]
fn stat_at(directory: BorrowedFd, name: impl rustix::path::Arg + Copy, flags: AtFlags) -> io::Result<Stat> {
    let kind = |mode| kind_of(FileType::from_raw_mode(mode)).unwrap_or(Kind::Other);
    let time = |time: fs::StatxTimestamp| nanoseconds(time.tv_sec, time.tv_nsec.into());
    let wanted = StatxFlags::BASIC_STATS | StatxFlags::BTIME;
    match retry_on_intr(|| fs::statx(directory, name, flags | AtFlags::NO_AUTOMOUNT, wanted)) {
        Ok(raw) => Ok(Stat {
            kind: kind(raw.stx_mode.into()),
            device: fs::makedev(raw.stx_dev_major, raw.stx_dev_minor),
            inode: raw.stx_ino,
            size: raw.stx_size,
            sparse: raw.stx_blocks.saturating_mul(512) < raw.stx_size,
            links: raw.stx_nlink.into(),
            mode: raw.stx_mode.into(),
            uid: raw.stx_uid,
            gid: raw.stx_gid,
            atime: time(raw.stx_atime),
            mtime: time(raw.stx_mtime),
            ctime: time(raw.stx_ctime),
            birth: if raw.stx_mask & StatxFlags::BTIME.bits() == 0 { 0 } else { time(raw.stx_btime) },
        }),
        // Kernels before 4.11, and some sandboxes.
        Err(Errno::NOSYS) => {
            let raw = retry_on_intr(|| fs::statat(directory, name, flags))?;
            Ok(Stat {
                kind: kind(raw.st_mode),
                device: raw.st_dev as u64,
                inode: raw.st_ino as u64,
                size: raw.st_size as u64,
                sparse: (raw.st_blocks as u64).saturating_mul(512) < raw.st_size as u64,
                links: raw.st_nlink as u64,
                mode: raw.st_mode,
                uid: raw.st_uid,
                gid: raw.st_gid,
                atime: nanoseconds(raw.st_atime as i64, raw.st_atime_nsec as i64),
                mtime: nanoseconds(raw.st_mtime as i64, raw.st_mtime_nsec as i64),
                ctime: nanoseconds(raw.st_ctime as i64, raw.st_ctime_nsec as i64),
                birth: 0,
            })
        }
        Err(error) => Err(error.into()),
    }
}

pub fn stat(path: &[u8], links: Links) -> io::Result<Stat> {
    stat_at(CWD, path, if links == Links::Keep { AtFlags::SYMLINK_NOFOLLOW } else { AtFlags::empty() })
}

pub fn stat_open(file: &File) -> io::Result<Stat> {
    stat_at(file.as_fd(), c"", AtFlags::EMPTY_PATH)
}

/// Calls `visit` with each name, its kind if the listing has it, and a way to stat it, until it returns `false`.
pub fn list(
    path: &[u8],
    links: Links,
    mut visit: impl FnMut(&[u8], Option<Kind>, &dyn Fn() -> io::Result<Stat>) -> bool,
) -> io::Result<()> {
    let mut flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
    flags.set(OFlags::NOFOLLOW, links == Links::Keep);
    let directory = retry_on_intr(|| fs::open(path, flags, Mode::empty()))?;
    let mut buffer = [MaybeUninit::uninit(); 32 * 1024];
    let mut entries = fs::RawDir::new(&directory, &mut buffer);
    while let Some(entry) = entries.next() {
        let entry = match entry {
            Err(Errno::INTR) => continue,
            other => other?,
        };
        let name = entry.file_name();
        let stat = || stat_at(directory.as_fd(), name, AtFlags::SYMLINK_NOFOLLOW);
        if !matches!(name.to_bytes(), b"." | b"..") && !visit(name.to_bytes(), kind_of(entry.file_type()), &stat) {
            break;
        }
        // ext4 marks its last entry, which spares the call that would return nothing.
        if entry.next_entry_cookie() == i64::MAX as u64 && entries.is_buffer_empty() {
            break;
        }
    }
    Ok(())
}

/// The path is on a file system that can change without this kernel knowing.
pub fn is_remote(path: &[u8]) -> bool {
    const REMOTE: [u32; 17] = [
        0x6969,      // NFS
        0x517B,      // SMB
        0xFF53_4D42, // CIFS
        0xFE53_4D42, // SMB2
        0x6573_5546, // FUSE, and virtiofs
        0x0102_1997, // 9p
        0x00C3_6400, // Ceph
        0x5346_414F, // OpenAFS
        0x6B41_4653, // kAFS
        0x7375_7245, // Coda
        0x0BD0_0BD0, // Lustre
        0x4750_4653, // GPFS
        0x0116_1970, // GFS2
        0x7461_636F, // OCFS2
        0x786F_4256, // VirtualBox shared folders
        0x9FA0,      // proc
        0x6265_6572, // sysfs
    ];
    retry_on_intr(|| fs::statfs(path)).is_ok_and(|info| REMOTE.contains(&(info.f_type as u32)))
}

/// Whether any process has the file open for writing; `None` if the kernel won't say.
///
/// A read lease is granted only where there is no writer. It ends with the descriptor, microseconds later.
pub fn has_writer(path: &[u8]) -> Option<bool> {
    const F_SETSIG: libc::c_int = 10;
    let file = super::open_for_reading(path).ok()?;
    // SAFETY: both commands take an integer, and `file` keeps the descriptor open. A writer that arrives during the
    // lease raises a signal here; SIGURG is ignored by default, where SIGIO would end the process.
    let granted = unsafe {
        libc::fcntl(file.as_raw_fd(), F_SETSIG, libc::SIGURG) == 0
            && libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, libc::F_RDLCK) == 0
    };
    if granted { Some(false) } else { (io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock).then_some(true) }
}

/// Opens files for reading, and walks the path to a directory once for all that follow each other in it.
#[derive(Default)]
pub struct NearbyFiles<'a>(Option<(&'a [u8], std::os::fd::OwnedFd)>);

impl<'a> NearbyFiles<'a> {
    pub fn open(&mut self, path: &'a [u8], next: Option<&[u8]>) -> io::Result<File> {
        let (directory, name) = crate::path::split(path);
        self.0.take_if(|(known, _)| *known != directory);
        if self.0.is_none() && next.is_some_and(|next| crate::path::split(next).0 == directory) {
            self.0 = Some(directory).zip(fs::open(directory, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).ok());
        }
        match &self.0 {
            Some((_, open)) if !name.is_empty() => super::unix::open_in(open, name),
            _ => super::open_for_reading(path),
        }
    }
}
