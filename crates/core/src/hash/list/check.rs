//! Checking the files that a list names against its digests.
//!
//! A first pass over the lines reports those that can't be used. The rest are then hashed in parallel, a slice of the
//! list at a time, and reported in the list's order. The job ends with an error if any file failed.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use hashbrown::HashSet;
use unicode_normalization::UnicodeNormalization;

use super::document::{Content, Document, Source};
use super::line::{Entry, Fault};
use crate::error::{Context, Error, INVALID, Result};
use crate::hash::buffer::Open;
use crate::hash::digest::Algorithm;
use crate::hash::file::Reader;
use crate::hash::parallel::{self, Task};
use crate::job::Sender;
use crate::progress::{Effort, Meter};
use crate::{path, sys};

/// The list, or a line of it, can't be used.
const BAD_LIST: &str = "ERR_CHECKSUM_LIST";
/// The list was checked, and did not hold.
const FAILED: &str = "ERR_CHECKSUM_FAILED";
/// This many entries are held in parsed form at a time.
const SLICE: usize = 1 << 16;
const FORM: &str = "a digest in hex, two spaces and a file name";

/// What becomes of a listed file that does not exist.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Missing {
    Fail,
    /// It is left out, but at least one other file must be there.
    Ignore,
}

#[derive(Debug, Clone, Copy)]
pub struct CheckOptions {
    /// For lines without a tag. By default the digest's length decides.
    pub algorithm: Option<Algorithm>,
    pub missing: Missing,
    pub effort: Effort,
}

pub struct Checked {
    /// The name of the file that was checked, relative to the working directory if the list's was.
    pub name: Vec<u8>,
    pub matches: bool,
}

pub enum Report {
    /// The list is inside a PGP-signed message, whose signature is not checked. This comes first.
    Signed,
    Files(Vec<Checked>),
}

/// A line or a file that can't be read is a problem of the job, and the rest is still checked.
pub fn check(output: &Sender<Report>, source: &Source, options: CheckOptions) -> Result<()> {
    let document = Document::read(output, source)?;
    if document.is_signed() {
        output.send(Report::Signed)?;
    }
    report_unusable_lines(output, source, &document, options.algorithm)?;

    let list_name = path::split(source.path()).1.to_ascii_lowercase();
    let checker = Checker {
        document: &document,
        options,
        meter: Meter::new(output, options.effort.progress),
        directory: std::env::current_dir().at("find", b".")?,
        tries_sha256_first: AtomicBool::new(memchr::memmem::find(&list_name, b"sha").is_some()),
        listed_names: OnceLock::new(),
    };
    let mut tally = Tally::default();
    let mut entries = usable_entries(&document, options.algorithm).peekable();
    while entries.peek().is_some() {
        let slice: Vec<Entry> = entries.by_ref().take(SLICE).collect();
        checker.check_slice(&slice, |outcomes| tally.send(output, outcomes))?;
    }
    checker.meter.finish();
    tally.verdict(source)
}

fn fits(entry: &Entry, chosen: Option<Algorithm>) -> bool {
    entry.algorithm.or(chosen).is_none_or(|algorithm| algorithm.digest_length() == entry.digest.len())
}

fn usable_entries(document: &Document, chosen: Option<Algorithm>) -> impl Iterator<Item = Entry<'_>> {
    document.lines().filter_map(move |line| match line.content {
        Content::Entry(entry) if fits(&entry, chosen) => Some(entry),
        _ => None,
    })
}

/// Names the first line that can't be checked, and counts the others. It is an error if no line can be.
fn report_unusable_lines(
    output: &Sender<Report>,
    source: &Source,
    document: &Document,
    chosen: Option<Algorithm>,
) -> Result<()> {
    let mut has_usable = false;
    let mut first = None;
    let mut others = 0;
    for line in document.lines() {
        match &line.content {
            Content::Entry(entry) if fits(entry, chosen) => has_usable = true,
            _ if first.is_none() => first = Some(line),
            _ => others += 1,
        }
    }
    let no_checksums = || {
        source.error(BAD_LIST, |name| {
            format!("{name} has no BLAKE3 or SHA-256 checksums, nor any of SHA-512, SHA-1 or MD5; a line is {FORM}")
        })
    };
    let Some(line) = first else { return if has_usable { Ok(()) } else { Err(no_checksums()) } };
    let (code, cause) = match line.content {
        Content::Faulty(Fault::Malformed) if !has_usable => return Err(no_checksums()),
        Content::Faulty(Fault::Malformed) => (BAD_LIST, format!("is not {FORM}")),
        Content::Faulty(Fault::Unsupported(name)) => {
            (BAD_LIST, format!("has a digest of {name}, which is not supported"))
        }
        Content::Unsigned => (BAD_LIST, "lies outside the signed text, so it is not checked".into()),
        Content::Entry(entry) => {
            let (digits, algorithm) = (2 * entry.digest.len(), chosen.unwrap_or_default().name());
            // If the algorithm fits no line, the mistake is the caller's.
            let code = if has_usable { BAD_LIST } else { INVALID };
            (code, format!("has {digits} hex digits, which is not the length of a digest of {algorithm}"))
        }
    };
    let more = if others > 0 { format!("; {others} more can't be checked either") } else { String::new() };
    let error = source.error(code, |name| format!("line {} of {name} {cause}{more}", line.number));
    if !has_usable {
        return Err(error);
    }
    output.send_problem(error);
    Ok(())
}

enum Outcome {
    Read(Checked),
    Unreadable { name: Vec<u8>, error: Error },
    Ignored,
}

struct Checker<'a> {
    document: &'a Document,
    options: CheckOptions,
    meter: Meter<'a>,
    directory: PathBuf,
    /// BLAKE3's and SHA-256's digests look alike, so both are tried. The list's name, and then each match, says which
    /// is the likelier.
    tries_sha256_first: AtomicBool,
    /// Built only if a file is found under another spelling.
    listed_names: OnceLock<HashSet<Cow<'a, [u8]>>>,
}

impl Checker<'_> {
    /// `link/..` is left for the system to resolve, as other commands leave it.
    fn resolve(&self, name: &[u8]) -> Vec<u8> {
        let joined = self.directory.join::<&Path>(&path::os(name));
        path::bytes(&std::path::absolute(&joined).unwrap_or(joined)).to_vec()
    }

    fn check_slice(&self, entries: &[Entry], deliver: impl FnMut(Vec<Outcome>) -> Result<()>) -> Result<()> {
        let resolved: Vec<Vec<u8>> = entries.iter().map(|entry| self.resolve(&entry.name)).collect();
        let paths: Vec<&[u8]> = resolved.iter().map(Vec::as_slice).collect();
        let threads = self.options.effort.threads();
        if self.options.effort.progress {
            parallel::begin_stage(&self.meter, &paths, threads)?;
        }
        let check_one = |reader: &mut Reader, task: Task| {
            let entry = &entries[task.index];
            match task.opened {
                Ok(open) => outcome(&entry.name, self.matches(reader, &open, entry, task.threads)),
                Err(error) if is_missing(&error) => self.check_missing(reader, entry, error, task.threads),
                Err(error) => outcome(&entry.name, Err(error)),
            }
        };
        parallel::for_each_file(self.meter.job, &paths, threads, check_one, deliver)
    }

    fn matches(&self, reader: &mut Reader, open: &Open, entry: &Entry, threads: usize) -> Result<bool> {
        let mut matches =
            |algorithm, meter| Ok(reader.hash_open(open, algorithm, threads, meter)?.digest == entry.digest);
        let by_length = || Algorithm::ALL.into_iter().find(|known| known.digest_length() == entry.digest.len());
        match (entry.algorithm.or(self.options.algorithm), by_length()) {
            (None, Some(Algorithm::Blake3)) => {}
            (named, guessed) => return matches(named.or(guessed).unwrap_or_default(), &self.meter),
        }
        let (first, second) = if self.tries_sha256_first.load(Ordering::Relaxed) {
            (Algorithm::Sha256, Algorithm::Blake3)
        } else {
            (Algorithm::Blake3, Algorithm::Sha256)
        };
        if matches(first, &self.meter)? {
            return Ok(true);
        }
        // The first try has counted the file's bytes already.
        let uncounted = Meter::new(self.meter.job, false);
        let second_matches = matches(second, &uncounted)?;
        if second_matches {
            self.tries_sha256_first.store(second == Algorithm::Sha256, Ordering::Relaxed);
        }
        Ok(second_matches)
    }

    /// Looks for the file under the spellings that its name may have had before an editor or another system saved it.
    fn check_missing(&self, reader: &mut Reader, entry: &Entry, mut error: Error, threads: usize) -> Outcome {
        for name in other_spellings(&entry.name) {
            let path = self.resolve(&name);
            // A file that has a line of its own must not stand in for one that is gone.
            if let Ok((file, stat)) = sys::open_regular("hash", &path)
                && !self.is_listed(&name)
            {
                let open = Open { file: &file, stat: &stat, path: &path };
                return outcome(&name, self.matches(reader, &open, entry, threads));
            }
        }
        if str::from_utf8(&entry.name).is_err() {
            // It may well be there under a name in another code page, so it is never ignored.
            error.message.push_str("; its name in the list is not UTF-8, so save the list as UTF-8");
        } else if self.options.missing == Missing::Ignore {
            return Outcome::Ignored;
        }
        outcome(&entry.name, Err(error))
    }

    fn is_listed(&self, name: &[u8]) -> bool {
        let collect = || usable_entries(self.document, None).map(|entry| entry.name).collect();
        self.listed_names.get_or_init(collect).contains(name)
    }
}

/// Windows refuses a name that no file there can have, such as one that ends in a tab.
fn is_missing(error: &Error) -> bool {
    error.is_missing() || cfg!(windows) && error.code == "EINVAL"
}

fn outcome(name: &[u8], matches: Result<bool>) -> Outcome {
    match matches {
        Ok(matches) => Outcome::Read(Checked { name: name.to_vec(), matches }),
        Err(error) => Outcome::Unreadable { name: name.to_vec(), error },
    }
}

/// The name without trailing spaces, out of Windows' Western code page, with `/` for `\`, and with its accents composed
/// or decomposed. Each spelling builds on the one before.
fn other_spellings(name: &[u8]) -> Vec<Vec<u8>> {
    let trimmed = name.trim_ascii_end();
    let text = match str::from_utf8(trimmed) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(trimmed).0,
    };
    let slashed = text.replace('\\', "/");
    let (composed, decomposed) = (slashed.nfc().collect(), slashed.nfd().collect());
    let mut spellings = vec![trimmed.to_vec()];
    spellings.extend([text.into_owned(), slashed, composed, decomposed].map(String::into_bytes));
    spellings.retain(|spelling| spelling != name);
    spellings.dedup();
    spellings
}

#[derive(Default)]
struct Tally {
    checked: usize,
    failed: usize,
}

impl Tally {
    fn send(&mut self, output: &Sender<Report>, outcomes: Vec<Outcome>) -> Result<()> {
        let mut files = Vec::with_capacity(outcomes.len());
        for outcome in outcomes {
            match outcome {
                Outcome::Read(checked) => files.push(checked),
                Outcome::Unreadable { name, error } => {
                    output.send_problem(error);
                    files.push(Checked { name, matches: false });
                }
                Outcome::Ignored => {}
            }
        }
        self.checked += files.len();
        self.failed += files.iter().filter(|file| !file.matches).count();
        output.send(Report::Files(files))
    }

    fn verdict(&self, source: &Source) -> Result<()> {
        let Self { checked, failed } = *self;
        if checked == 0 {
            return Err(source.error(FAILED, |name| format!("no file was verified: all that {name} names are missing")));
        }
        let files = if checked == 1 { "file" } else { "files" };
        if failed > 0 {
            return Err(source.error(FAILED, |_| format!("{failed} of {checked} {files} failed the check")));
        }
        Ok(())
    }
}
