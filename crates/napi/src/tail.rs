//! Following a growing file.

use napi::bindgen_prelude::*;
use napi_derive::napi;
use watchpoint_core::error::Error as CoreError;
use watchpoint_core::path;
use watchpoint_core::tail::{self as core, Event, IfMissing, Position, Start, TailOptions};
use watchpoint_core::text::Encoding;

use crate::channel::Channel;
use crate::convert::{JsPath, Numbers, or_throw};

#[napi(object, object_to_js = false)]
pub struct TailInput {
    pub file: JsPath,
    /// A byte offset or a position. Without one it starts `last_lines` before the end.
    pub from: Option<Either<f64, String>>,
    pub last_lines: Option<f64>,
    pub allow_missing: Option<bool>,
    pub encoding: Option<String>,
}

/// Reading goes on from here.
#[napi(object, object_from_js = false)]
pub struct TailMoved {
    pub offset: f64,
    pub position: String,
}

#[napi(object, object_from_js = false)]
pub struct LineBatch {
    /// Lines that each end in LF.
    pub text: JsPath,
    /// The offset after each line.
    pub ends: Numbers<f64>,
    /// These two, with one of `ends` between them, are the position after that line.
    pub position_start: String,
    pub position_end: &'static str,
    /// The lines are from a rotated file, so `ends` are not offsets in the log.
    pub is_late: bool,
}

/// The text after the last line end.
#[napi(object, object_from_js = false)]
pub struct UnfinishedLine {
    pub unfinished: JsPath,
}

fn encoding(name: String) -> std::result::Result<Encoding, CoreError> {
    Encoding::from_name(&name).ok_or_else(|| {
        let name = path::display(name.as_bytes());
        CoreError::invalid(format!(
            "encoding must be 'utf8', 'utf16le', 'utf16be', 'latin1' or a code page such as 'windows-1252', not '{name}'"
        ))
    })
}

#[napi(catch_unwind)]
pub fn tail(env: &Env, input: TailInput) -> Result<Channel<Either3<TailMoved, LineBatch, UnfinishedLine>>> {
    let options = TailOptions {
        path: input.file.0,
        start: match input.from {
            None => Start::LastLines(input.last_lines.unwrap_or_default() as u64),
            Some(Either::A(offset)) => Start::Offset(offset as u64),
            Some(Either::B(position)) => Start::Position(or_throw(env, Position::parse(&position))?),
        },
        if_missing: if input.allow_missing == Some(true) { IfMissing::Wait } else { IfMissing::Fail },
        encoding: or_throw(env, input.encoding.map(encoding).transpose())?,
    };
    Ok(Channel::new(core::tail(options), |event| match event {
        Event::Moved { offset, position } => Either3::A(TailMoved { offset: offset as f64, position }),
        Event::Lines(batch) => Either3::B(LineBatch {
            text: JsPath(batch.text),
            ends: Numbers(batch.ends.into_iter().map(|end| end as f64).collect()),
            position_start: batch.position_start,
            position_end: core::POSITION_END,
            is_late: batch.is_late,
        }),
        Event::Unfinished(text) => Either3::C(UnfinishedLine { unfinished: JsPath(text) }),
    }))
}
