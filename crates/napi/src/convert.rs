//! Values that cross the boundary in many calls.

use std::ptr;
use std::time::Duration;

use napi::bindgen_prelude::*;
use napi::sys;
use napi_derive::napi;
use watchpoint_core as core;

/// A path, a list of paths that each end in NUL, or other text from the disk. Unlike `String` it keeps lone surrogates,
/// which stand for bytes that are not UTF-8.
#[derive(Default)]
pub struct JsPath(pub Vec<u8>);

impl JsPath {
    pub fn join<'a>(paths: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut joined = Vec::new();
        for path in paths {
            joined.extend_from_slice(path);
            joined.push(0);
        }
        Self(joined)
    }

    /// The inverse of [`Self::join`].
    pub fn fields(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let field = std::ffi::CStr::from_bytes_until_nul(rest).ok()?.to_bytes();
            rest = &rest[field.len() + 1..];
            Some(field)
        })
    }

    pub fn split(&self) -> Vec<Vec<u8>> {
        self.fields().map(<[u8]>::to_vec).collect()
    }
}

impl TypeName for JsPath {
    fn type_name() -> &'static str {
        "string"
    }

    fn value_type() -> ValueType {
        ValueType::String
    }
}

impl ValidateNapiValue for JsPath {}

impl FromNapiValue for JsPath {
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> Result<Self> {
        let mut length = 0;
        // SAFETY: the caller vouches for `env` and `value`. With a null buffer only the length is written.
        check_status!(unsafe { sys::napi_get_value_string_utf16(env, value, ptr::null_mut(), 0, &mut length) })?;
        let mut units = vec![0; length + 1];
        // SAFETY: as above, and the buffer has the stated room, which includes the terminator.
        check_status!(unsafe {
            sys::napi_get_value_string_utf16(env, value, units.as_mut_ptr(), units.len(), &mut length)
        })?;
        Ok(Self(core::path::from_utf16(&units[..length])))
    }
}

impl ToNapiValue for JsPath {
    unsafe fn to_napi_value(env: sys::napi_env, path: Self) -> Result<sys::napi_value> {
        let mut value = ptr::null_mut();
        let status = if path.0.is_ascii() {
            // SAFETY: the caller vouches for `env`. Pointer and length are those of a live vector, which is copied.
            unsafe { sys::napi_create_string_latin1(env, path.0.as_ptr().cast(), path.0.len() as isize, &mut value) }
        } else {
            let units = core::path::to_utf16(&path.0);
            // SAFETY: as above.
            unsafe { sys::napi_create_string_utf16(env, units.as_ptr(), units.len() as isize, &mut value) }
        };
        check_status!(status).map(|()| value)
    }
}

/// An error as data. The facade chooses its class.
#[napi(object, object_from_js = false)]
pub struct Failure {
    pub code: &'static str,
    pub path: JsPath,
    pub message: String,
}

impl From<core::error::Error> for Failure {
    fn from(error: core::error::Error) -> Self {
        Self { code: error.code, path: JsPath(error.path), message: error.message }
    }
}

/// Throws the error of a blocking call as a [`Failure`].
pub fn or_throw<T>(env: &Env, result: core::error::Result<T>) -> Result<T> {
    result.or_else(|error| {
        env.throw(Failure::from(error))?;
        Err(Error::from_status(Status::PendingException))
    })
}

/// Anything longer than a century is as good as for ever, and adding it to the clock can't overflow.
pub fn duration(milliseconds: f64) -> Duration {
    Duration::try_from_secs_f64((milliseconds / 1e3).min(3.2e9)).unwrap_or_default()
}

/// The value that `name` stands for in `choices`.
pub fn choose<T: Copy>(name: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|(known, _)| *known == name);
    found.map(|(_, value)| *value).ok_or_else(|| Error::new(Status::InvalidArg, format!("unknown choice {name}")))
}

#[napi(catch_unwind)]
pub fn path_bytes(path: JsPath) -> Buffer {
    path.0.into()
}

#[napi(catch_unwind)]
pub fn path_text(bytes: &[u8]) -> JsPath {
    JsPath(bytes.to_vec())
}

#[napi(catch_unwind)]
pub fn display_path(path: JsPath) -> String {
    core::path::display(&path.0)
}

/// Numbers as an `ArrayBuffer` that JavaScript owns. A copy, since lent memory is freed only long after a collection.
pub struct Numbers<T>(pub Vec<T>);

impl<T: Copy + Into<f64>> ToNapiValue for Numbers<T> {
    unsafe fn to_napi_value(env: sys::napi_env, numbers: Self) -> Result<sys::napi_value> {
        let (mut data, mut value, length) = (ptr::null_mut(), ptr::null_mut(), size_of_val(&*numbers.0));
        // SAFETY: the caller vouches for `env`.
        check_status!(unsafe { sys::napi_create_arraybuffer(env, length, &mut data, &mut value) })?;
        if length > 0 {
            // SAFETY: the new buffer has `length` bytes, as has the vector, whose plain numbers have no padding.
            unsafe { ptr::copy_nonoverlapping(numbers.0.as_ptr().cast::<u8>(), data.cast(), length) };
        }
        Ok(value)
    }
}

/// What hashing, duplicates and copying share.
#[napi(object, object_to_js = false)]
pub struct EffortInput {
    pub concurrency: Option<f64>,
    pub progress: bool,
}

impl From<EffortInput> for core::progress::Effort {
    fn from(input: EffortInput) -> Self {
        Self { concurrency: input.concurrency.map(|count| count as usize), progress: input.progress }
    }
}

/// Native memory that the garbage collector is told of. Otherwise it would let large handles pile up uncollected.
#[derive(Default)]
pub struct ExternalMemory(i64);

impl ExternalMemory {
    pub fn set(&mut self, env: &Env, bytes: usize) -> Result<()> {
        env.adjust_external_memory(bytes as i64 - std::mem::replace(&mut self.0, bytes as i64)).map(drop)
    }
}
