//! Progress reports. Many threads add to one [`Meter`], which now and then offers its totals to the job.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::job::Job;
pub use crate::job::Progress;

/// The job spaces the reports that reach the host. They are offered more often than that, so that a fresh one is at
/// hand soon after the spacing has passed.
const OFFER_EVERY: Duration = Duration::from_millis(20);

/// The options that hashing, duplicates and copying share.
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

    pub fn scan_threads(&self) -> crate::pool::Threads {
        crate::pool::Threads::for_scan(self.concurrency)
    }
}

struct Count {
    progress: Progress,
    next_offer: Instant,
}

pub struct Meter<'a> {
    pub job: &'a Job,
    /// `None` if nobody listens.
    state: Option<Mutex<Count>>,
}

impl<'a> Meter<'a> {
    pub fn new(job: &'a Job, enabled: bool) -> Self {
        Self {
            job,
            state: enabled.then(|| Mutex::new(Count { progress: Progress::default(), next_offer: Instant::now() })),
        }
    }

    /// Starts counting from zero.
    pub fn stage(&self, stage: &'static str, files_total: u64, bytes_total: u64) {
        if let Some(state) = &self.state {
            let progress = &mut state.lock().progress;
            let path = std::mem::take(&mut progress.path);
            *progress = Progress { stage, files_total, bytes_total, path, ..Progress::default() };
        }
    }

    pub fn advance(&self, path: &[u8], files: u64, bytes: u64) {
        let Some(state) = &self.state else { return };
        let Count { progress, next_offer } = &mut *state.lock();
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
            let progress = state.lock().progress.clone();
            let (files_total, bytes_total) = (progress.files_done, progress.bytes_done);
            self.job.progress(Progress { files_total, bytes_total, is_last: true, ..progress });
        }
    }
}
