//! The floor of the benchmarks: the system calls of a walk or a hash, on all cores, with no filter, digest or result.
//!
//! `floor WORK PATH TIMES` prints the milliseconds that it took. `list` reads a tree's directories, `stat` also asks
//! about each entry, `read` reads each of its files, and `read-one` reads one file.

use std::error::Error;
use std::ops::ControlFlow;
use std::time::Instant;

use watchpoint_core::error::{Context, Result};
use watchpoint_core::stat::Kind;
use watchpoint_core::{Links, NearbyFiles, list, path, pool, read_at, regular, stat_open};

/// The files of the benchmarks fit into one read.
const BUFFER_SIZE: usize = 4096;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [work, root, times] = &arguments[..] else { return Err("usage: floor WORK PATH TIMES".into()) };
    let root = root.as_bytes();
    let files = if work == "read" { walk(root, "files")? } else { Vec::new() };
    let files: Vec<&[u8]> = files.iter().map(Vec::as_slice).collect();
    let began = Instant::now();
    for _ in 0..times.parse()? {
        match work.as_str() {
            "read-one" => read(&[root])?,
            "read" => _ = pool::run(pool::threads(None), files.chunks(100).collect(), |(), some, _| read(some))?,
            _ => _ = walk(root, work)?,
        }
    }
    println!("{}", began.elapsed().as_secs_f64() * 1e3);
    Ok(())
}

/// It gives the paths of the files only if `work` is `files`.
fn walk(root: &[u8], work: &str) -> Result<Vec<Vec<u8>>> {
    let parts = pool::run(pool::threads(None), vec![root.to_vec()], |files: &mut Vec<Vec<u8>>, directory, below| {
        let listed = list(&directory, Links::Keep, |entry| {
            if work == "stat" {
                _ = (entry.lstat)();
            }
            if entry.kind == Some(Kind::Directory) {
                below.push(path::join(&directory, entry.name));
            } else if work == "files" {
                files.push(path::join(&directory, entry.name));
            }
            ControlFlow::Continue(())
        });
        listed.at("read directory", &directory)
    })?;
    Ok(parts.concat())
}

/// Opens, checks, reads, checks again and closes each file, as a hash does.
fn read(files: &[&[u8]]) -> Result<()> {
    let mut nearby = NearbyFiles::default();
    for (index, path) in files.iter().enumerate() {
        let (file, _) = regular("read", path, nearby.open(path, files.get(index + 1).copied()))?;
        read_at(&file, &mut [0; BUFFER_SIZE], 0).and_then(|_| stat_open(&file)).at("read", path)?;
    }
    Ok(())
}
