//! Progress, counted by many threads and reported now and then.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::job::Job;

/// The least time between two reports that reach the host.
pub const SPACING: Duration = Duration::from_millis(100);
/// Reports are offered more often than that, so that one is at hand soon after the spacing has passed.
const OFFER_EVERY: Duration = Duration::from_millis(20);

#[derive(Debug, Clone, Default)]
pub struct Progress {
    pub stage: &'static str,
    pub files_done: u64,
    pub files_total: u64,
    pub bytes_done: u64,
    pub bytes_total: u64,
    pub path: Vec<u8>,
    pub is_last: bool,
}

/// What hashing, duplicates and copying share.
#[derive(Debug, Clone, Copy, Default)]
pub struct Effort {
    /// Threads; by default one a core.
    pub concurrency: Option<usize>,
    pub progress: bool,
}

impl Effort {
    pub fn threads(&self) -> usize {
        crate::pool::threads(self.concurrency)
    }
}

pub struct Meter<'a> {
    pub job: &'a Job,
    /// `None` if nobody listens.
    state: Option<Mutex<(Progress, Instant)>>,
}

impl<'a> Meter<'a> {
    pub fn new(job: &'a Job, enabled: bool) -> Self {
        Self { job, state: enabled.then(|| Mutex::new((Progress::default(), Instant::now()))) }
    }

    /// Starts counting from zero.
    pub fn stage(&self, stage: &'static str, files_total: u64, bytes_total: u64) {
        if let Some(state) = &self.state {
            let progress = &mut state.lock().0;
            let path = std::mem::take(&mut progress.path);
            *progress = Progress { stage, files_total, bytes_total, path, ..Progress::default() };
        }
    }

    pub fn advance(&self, path: &[u8], files: u64, bytes: u64) {
        let Some(state) = &self.state else { return };
        let (progress, next_offer) = &mut *state.lock();
        progress.files_done += files;
        progress.bytes_done += bytes;
        // A file may hold more than it claimed, and a scan learns its total as it goes.
        progress.files_total = progress.files_total.max(progress.files_done);
        progress.bytes_total = progress.bytes_total.max(progress.bytes_done);
        path.clone_into(&mut progress.path);
        let now = Instant::now();
        if now >= *next_offer {
            *next_offer = now + OFFER_EVERY;
            self.job.progress(progress.clone());
        }
    }

    /// The last report. What failed or turned out shorter leaves the totals.
    pub fn finish(&self) {
        if let Some(state) = &self.state {
            let progress = state.lock().0.clone();
            let (files_total, bytes_total) = (progress.files_done, progress.bytes_done);
            self.job.progress(Progress { files_total, bytes_total, is_last: true, ..progress });
        }
    }
}
