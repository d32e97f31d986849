//! Random changes to a tree. There are few names, so that operations collide.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::model::View;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

pub struct Churn {
    pub root: PathBuf,
    outside: PathBuf,
    /// Counts operations. A file starts with the count at its last write.
    pub clock: u64,
    pub keeps_root: bool,
    random: fastrand::Rng,
    view: View,
}

impl Churn {
    pub fn new(directory: &Path, random: fastrand::Rng, view: View) -> Self {
        let (root, outside) = (directory.join("root"), directory.join("outside"));
        fs::create_dir(&root).and_then(|()| fs::create_dir(&outside)).unwrap();
        Self { root, outside, clock: 0, keeps_root: false, random, view }
    }

    pub fn steps(&mut self, count: usize) {
        for _ in 0..count {
            self.clock += 1;
            // Most pairs of random paths don't fit the operation, which is as good as another.
            let _ = self.step();
        }
    }

    fn pick(&mut self) -> PathBuf {
        let base = if self.random.u8(..8) == 0 { &self.outside } else { &self.root };
        (0..self.random.usize(1..=3)).fold(base.clone(), |path, _| path.join(NAMES[self.random.usize(..NAMES.len())]))
    }

    fn write(&mut self, path: &Path) -> io::Result<()> {
        // Mostly in place and of one size, so that size gives nothing away.
        let mut file = fs::OpenOptions::new().write(true).create(true).truncate(self.random.u8(..4) == 0).open(path)?;
        file.write_all(format!("{:08}", self.clock).as_bytes())
    }

    fn step(&mut self) -> io::Result<()> {
        let (path, other, spare) = (self.pick(), self.pick(), self.root.join("spare"));
        let remove = |path: &Path| fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
        match self.random.u8(..40) {
            0..=11 => self.write(&path),
            12..=17 => fs::create_dir_all(path),
            18..=19 => fs::create_dir_all(path.parent().unwrap()).and_then(|()| self.write(&path)),
            20..=23 => remove(&path),
            24..=30 => fs::rename(path, other),
            31..=32 => fs::rename(&path, &spare).and_then(|()| fs::rename(&other, &path).and(fs::rename(spare, other))),
            33 => remove(&spare).or(Ok(())).and_then(|()| self.write(&spare)).and_then(|()| fs::rename(spare, path)),
            34 => {
                remove(&path).and_then(|()| if self.random.bool() { fs::create_dir(path) } else { self.write(&path) })
            }
            35 if !self.keeps_root && self.random.u8(..8) == 0 => {
                let gone = if self.random.bool() {
                    remove(&self.root)
                } else {
                    fs::rename(&self.root, self.outside.join("a"))
                };
                gone.and_then(|()| fs::create_dir(&self.root))
            }
            _ => match self.view {
                View::Gitignore => {
                    let file = [&self.root, &self.root.join("a")][self.random.usize(..2)].join(".gitignore");
                    fs::write(file, format!("{}\n#{:08}", ["c", "d/", "", "!c"][self.random.usize(..4)], self.clock))
                }
                #[cfg(unix)]
                View::Links => std::os::unix::fs::symlink(other, path),
                _ => fs::rename(path, other),
            },
        }
    }
}
