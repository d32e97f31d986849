//! Hashing, checksum lists and duplicates.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::dedup::{self, DedupOptions, Group};
use watchpoint_core::hash::list::{self, CheckOptions, Missing, Report, Source};
use watchpoint_core::hash::{self, Algorithm, FileHash, HashOptions, OnFailure, PathQueue};
use watchpoint_core::{job, pool};

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath, Numbers, SharedFilter, choose};

fn algorithm(name: Option<String>) -> Result<Algorithm> {
    name.map_or(Ok(Algorithm::default()), |name| choose(&name, &Algorithm::ALL.map(|known| (known.name(), known))))
}

#[napi(object, object_to_js = false)]
pub struct HashFileInput {
    pub path: JsPath,
    pub algorithm: Option<String>,
    pub effort: EffortInput,
}

#[napi(catch_unwind)]
pub fn hash_file(input: HashFileInput) -> Result<Channel<String>> {
    let algorithm = algorithm(input.algorithm)?;
    let hashed = pool::call(move |job| hash::hash_file(job, &input.path.0, algorithm, input.effort.into()));
    Ok(Channel::new(hashed, |digest| digest.to_string()))
}

#[napi(object, object_to_js = false)]
pub struct HashListInput {
    pub algorithm: Option<String>,
    pub effort: EffortInput,
    /// A file that fails is reported as a problem, and does not end the job.
    pub keep_going: bool,
}

/// The results for consecutive files of the list.
#[napi(object, object_from_js = false)]
pub struct HashBatch {
    pub first_index: f64,
    /// In hex, with nothing between them.
    pub digests: JsPath,
    pub sizes: Numbers<f64>,
}

/// Paths to hash. They are handed over a part at a time, before the job starts or while it runs.
#[napi]
#[derive(Default)]
pub struct HashList(Arc<PathQueue>);

#[napi]
impl HashList {
    #[napi(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    #[napi(catch_unwind)]
    pub fn add(&self, paths: JsPath) {
        self.0.add(paths.0);
    }

    /// No more paths will come.
    #[napi(catch_unwind)]
    pub fn close(&self) {
        self.0.close();
    }

    #[napi(catch_unwind)]
    pub fn start(&self, input: HashListInput) -> Result<Channel<HashBatch>> {
        let options = HashOptions {
            algorithm: algorithm(input.algorithm)?,
            effort: input.effort.into(),
            on_failure: if input.keep_going { OnFailure::Report } else { OnFailure::Stop },
        };
        let queue = Arc::clone(&self.0);
        let hashes = job::stream(move |output| hash::hash_files(output, &queue, options));
        Ok(Channel::new(hashes, move |batch: Vec<FileHash>| {
            let mut digests = Vec::with_capacity(batch.len() * 2 * options.algorithm.digest_length());
            for file in &batch {
                file.digest.push_hex(&mut digests);
            }
            let sizes = Numbers(batch.iter().map(|file| file.size as f64).collect());
            let first_index = batch.first().map_or(0.0, |file| file.index as f64);
            HashBatch { first_index, digests: JsPath(digests), sizes }
        }))
    }
}

#[napi(object, object_to_js = false)]
pub struct CheckInput {
    /// Without one, the list is read from standard input.
    pub list: Option<JsPath>,
    pub algorithm: Option<String>,
    pub ignore_missing: bool,
    pub effort: EffortInput,
}

#[napi(object, object_from_js = false)]
pub struct CheckedFile {
    pub name: JsPath,
    pub matches: bool,
}

#[napi(object, object_from_js = false)]
pub struct CheckReport {
    /// This report says that the list has a PGP signature, and has no files.
    pub is_signed: bool,
    pub files: Vec<CheckedFile>,
}

#[napi(catch_unwind)]
pub fn check_list(input: CheckInput) -> Result<Channel<CheckReport>> {
    let source = input.list.map_or(Source::StandardInput, |path| Source::File(path.0));
    let options = CheckOptions {
        algorithm: input.algorithm.map(|name| algorithm(Some(name))).transpose()?,
        missing: if input.ignore_missing { Missing::Ignore } else { Missing::Fail },
        effort: input.effort.into(),
    };
    let reports = job::stream(move |output| list::check(output, &source, options));
    Ok(Channel::new(reports, |report| match report {
        Report::Signed => CheckReport { is_signed: true, files: Vec::new() },
        Report::Files(files) => {
            let files = files.into_iter().map(|file| CheckedFile { name: JsPath(file.name), matches: file.matches });
            CheckReport { is_signed: false, files: files.collect() }
        }
    }))
}

/// One line of a checksum list, with its line end.
#[napi(catch_unwind)]
pub fn checksum_line(hash: String, name: JsPath) -> JsPath {
    JsPath(list::format_line(&hash, &name.0))
}

#[napi(object, object_from_js = false)]
pub struct JsGroup {
    pub hash: String,
    pub size: f64,
    pub wasted_bytes: f64,
    /// The names of a file each end in NUL, and an empty name ends the file.
    pub files: JsPath,
}

#[napi(object, object_to_js = false)]
pub struct DuplicatesInput {
    pub roots: JsPath,
    pub filter: SharedFilter,
    pub min_size: Option<f64>,
    pub algorithm: Option<String>,
    pub effort: EffortInput,
}

#[napi(catch_unwind)]
pub fn find_duplicates(input: DuplicatesInput) -> Result<Channel<Vec<JsGroup>>> {
    let options = DedupOptions {
        filter: input.filter.0,
        min_size: input.min_size.map_or(dedup::MIN_SIZE, |size| size as u64),
        algorithm: algorithm(input.algorithm)?,
        effort: input.effort.into(),
    };
    let groups = job::stream(move |output| {
        let mut groups = dedup::find_duplicates(output, &input.roots.split(), &options)?.into_iter().peekable();
        while groups.peek().is_some() {
            output.send(groups.by_ref().take(256).collect())?;
        }
        Ok(())
    });
    let convert = |group: Group| JsGroup {
        hash: hash::hex(&group.digest).to_owned(),
        size: group.size as f64,
        wasted_bytes: group.wasted_bytes() as f64,
        files: JsPath::join(group.files.iter().flat_map(|names| names.iter().map(Vec::as_slice).chain([&[][..]]))),
    };
    Ok(Channel::new(groups, move |batch: Vec<Group>| batch.into_iter().map(convert).collect::<Vec<_>>()))
}
