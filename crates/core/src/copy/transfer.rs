//! What all steps of one copy or move share: its settings, its progress, and its record of failures and warnings.

use parking_lot::Mutex;

use super::item::{Item, State};
use super::settings::{OnFailure, Settings};
use crate::alias::Aliases;
use crate::error::{Error, Result};
use crate::job::Job;
use crate::path;
use crate::progress::Meter;
use crate::sys::{MetadataKind, MetadataLoss};

/// The code of a problem that is only a warning: the file arrived, but without some of its metadata.
const METADATA_LOST: &str = "WARN_METADATA_LOST";

/// Says of a source and its error whether the failure needs no report.
type Excuse = dyn Fn(&[u8], &Error) -> bool + Sync;

pub struct Transfer<'a> {
    pub job: &'a Job,
    pub settings: Settings,
    pub meter: Meter<'a>,
    /// It knows the directories as they were before the first write.
    pub aliases: Aliases,
    excuse: Option<Box<Excuse>>,
    failed: Mutex<Vec<Vec<u8>>>,
    warned_of: Mutex<Vec<MetadataKind>>,
}

impl<'a> Transfer<'a> {
    pub fn new(job: &'a Job, settings: Settings) -> Self {
        let meter = Meter::new(job, settings.effort.progress);
        Self {
            job,
            settings,
            meter,
            aliases: Aliases::default(),
            excuse: None,
            failed: Mutex::default(),
            warned_of: Mutex::default(),
        }
    }

    /// A failure that `excuse` accepts still fails its item, but is neither reported nor listed.
    pub fn excusing(self, excuse: impl Fn(&[u8], &Error) -> bool + Sync + 'static) -> Self {
        Self { excuse: Some(Box::new(excuse)), ..self }
    }

    /// Prepares for another plan. The warnings that were given are not repeated.
    pub fn start_afresh(&mut self) {
        self.aliases = Aliases::default();
        self.failed.get_mut().clear();
    }

    pub fn threads(&self) -> usize {
        self.settings.effort.threads()
    }

    /// Deals with the failure of `source`. It returns the error if that ends the work, and otherwise reports it.
    pub fn fail(&self, source: &[u8], error: Error) -> Result<()> {
        self.job.check()?;
        let is_destination_full = matches!(error.code, "ENOSPC" | "EDQUOT");
        if self.settings.on_failure == OnFailure::Stop || is_destination_full || crate::scan::is_fatal(&error) {
            return Err(error);
        }
        if !self.excuse.as_ref().is_some_and(|excuse| excuse(source, &error)) {
            self.failed.lock().push(source.to_vec());
            self.job.problem(error);
        }
        Ok(())
    }

    /// Gives an item the state that a step has reached, or fails it.
    pub fn record(&self, item: &mut Item, step: Result<State>) -> Result<()> {
        item.state = *step.as_ref().unwrap_or(&State::Failed);
        step.map(drop).or_else(|error| self.fail(&item.from, error))
    }

    /// The sources that have failed so far, sorted.
    pub fn failed(&self) -> Vec<Vec<u8>> {
        let mut failed = self.failed.lock().clone();
        failed.sort_unstable();
        failed.dedup();
        failed
    }

    /// Warns of the first loss of each kind.
    pub fn warn_of(&self, losses: Vec<MetadataLoss>, destination: &[u8]) {
        for MetadataLoss { kind, cause } in losses {
            let mut warned_of = self.warned_of.lock();
            if warned_of.contains(&kind) {
                continue;
            }
            warned_of.push(kind);
            let action = match kind {
                MetadataKind::Acl => "keep the ACL (permissions for other users and groups) of",
                MetadataKind::ExtendedAttribute => "keep an extended attribute of",
            };
            let error = Error::io(action, destination, &cause);
            let message = format!("{error}; the file itself is whole, and others like it are not listed");
            self.job.problem(Error { code: METADATA_LOST, message, ..error });
        }
    }

    /// An error that reads "cannot copy 'source': `cause` 'other'".
    pub fn refusal(&self, source: &[u8], cause: &str, other: &[u8]) -> Error {
        Error::new("EINVAL", self.settings.verb(), source, &format!("{cause} '{}'", path::display(other)))
    }

    pub fn onto_itself(&self, item: &Item) -> Error {
        self.refusal(&item.from, "a source is the same file as the destination", &item.to)
    }
}
