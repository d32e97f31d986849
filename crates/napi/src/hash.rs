//! Hashing, checksum lists and duplicates.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::dedup::{self, DedupOptions, Group};
use watchpoint_core::hash::{self, Algorithm, FileHash};
use watchpoint_core::{job, pool};

use crate::channel::Channel;
use crate::convert::{EffortInput, JsPath, Numbers, SharedFilter, choose};

const ALGORITHMS: [(&str, Algorithm); 2] = [("blake3", Algorithm::Blake3), ("sha256", Algorithm::Sha256)];

fn algorithm(name: Option<String>) -> Result<Algorithm> {
    name.map_or(Ok(Algorithm::default()), |name| choose(&name, &ALGORITHMS))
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
    Ok(Channel::new(hashed, |digest| hash::hex(&digest).to_owned()))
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

/// Paths to hash, handed over a part at a time so that a long list never stalls the event loop.
#[napi]
#[derive(Default)]
pub struct HashList(Vec<JsPath>);

#[napi]
impl HashList {
    #[napi(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    #[napi(catch_unwind)]
    pub fn add(&mut self, paths: JsPath) {
        self.0.push(paths);
    }

    #[napi(catch_unwind)]
    pub fn start(&mut self, input: HashListInput) -> Result<Channel<HashBatch>> {
        let (parts, algorithm) = (std::mem::take(&mut self.0), algorithm(input.algorithm)?);
        let hashes = job::stream(move |output| {
            let paths: Vec<&[u8]> = parts.iter().flat_map(JsPath::fields).collect();
            hash::hash_files(output, &paths, algorithm, input.effort.into(), input.keep_going)
        });
        Ok(Channel::new(hashes, |batch: Vec<FileHash>| {
            let mut digests = Vec::with_capacity(batch.len() * 64);
            batch.iter().for_each(|file| digests.extend_from_slice(hash::hex(&file.digest).as_bytes()));
            let sizes = Numbers(batch.iter().map(|file| file.size as f64).collect());
            let first_index = batch.first().map_or(0.0, |file| file.index as f64);
            HashBatch { first_index, digests: JsPath(digests), sizes }
        }))
    }
}

#[napi(object, object_from_js = false)]
pub struct Listed {
    pub path: JsPath,
    pub hash: String,
    #[napi(ts_type = "'blake3' | 'sha256'")]
    pub algorithm: Option<&'static str>,
}

#[napi(object, object_from_js = false)]
pub struct ChecksumList {
    pub entries: Vec<Listed>,
    pub malformed_lines: Vec<u32>,
}

#[napi(catch_unwind)]
pub fn parse_checksums(file: &[u8]) -> ChecksumList {
    let list = hash::list::parse(file);
    let entries = list.entries.into_iter().map(|entry| Listed {
        path: JsPath(entry.path),
        hash: hash::hex(&entry.digest).to_owned(),
        algorithm: ALGORITHMS.iter().find(|known| Some(known.1) == entry.algorithm).map(|known| known.0),
    });
    ChecksumList { entries: entries.collect(), malformed_lines: list.malformed }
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
