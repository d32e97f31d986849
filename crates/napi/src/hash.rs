//! Hashing and checksum lists.

use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::hash::list::{self, CheckOptions, Missing, Report, Source};
use watchpoint_core::hash::{self, Algorithm, FileHash, HashOptions, OnFailure, PathQueue};
use watchpoint_core::{job, pool};

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath, Numbers, choose, or_throw};

pub(crate) fn algorithm(name: Option<String>) -> Result<Algorithm> {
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

/// Blocks, and starts no job. It gives null if the file is not small.
#[napi(catch_unwind)]
pub fn hash_small_file(env: &Env, path: JsPath, algorithm_name: Option<String>) -> Result<Option<JsPath>> {
    let digest = or_throw(env, hash::hash_small_file(&path.0, algorithm(algorithm_name)?))?;
    Ok(digest.map(|digest| JsPath(digest.to_string().into_bytes())))
}

#[napi(object, object_to_js = false)]
pub struct HashListInput {
    pub cache: Option<JsPath>,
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
            cache: input.cache.map(|file| file.0),
            algorithm: algorithm(input.algorithm)?,
            effort: input.effort.into(),
            on_failure: if input.keep_going { OnFailure::Report } else { OnFailure::Stop },
        };
        let (queue, digest_length) = (Arc::clone(&self.0), options.algorithm.digest_length());
        let hashes = job::stream(move |output| hash::hash_files(output, &queue, &options));
        Ok(Channel::new(hashes, move |batch: Vec<FileHash>| {
            let mut digests = Vec::with_capacity(batch.len() * 2 * digest_length);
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
