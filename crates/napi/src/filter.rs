//! Filters: compiling one from its options, and handing it to a job.

use std::collections::HashMap;
use std::sync::Arc;

use napi::bindgen_prelude::*;
use napi::sys;
use napi_derive::napi;
use watchpoint_core::filter::callbacks::Callbacks;
use watchpoint_core::filter::gitignore::GlobalConfig;
use watchpoint_core::filter::{Filter, FilterOptions};

use crate::convert::{JsPath, or_throw};
use crate::matchers::MatcherHost;

#[napi(object, object_to_js = false)]
pub struct FilterInput<'env> {
    pub include: Option<Vec<String>>,
    pub ignore: Option<Vec<String>>,
    pub cwd: Option<JsPath>,
    pub gitignore: Option<bool>,
    /// With these variables, git's global excludes count too.
    pub git_environment: Option<HashMap<String, String>>,
    pub despite_gitignore: Option<Vec<String>>,
    pub skip_hidden: Option<bool>,
    pub case_sensitive: Option<bool>,
    pub max_depth: Option<f64>,
    pub follow_symlinks: Option<bool>,
    pub matchers: Option<MatchersInput<'env>>,
}

/// What is known here of a filter's functions and regular expressions.
#[napi(object, object_to_js = false)]
pub struct MatchersInput<'env> {
    pub host: ClassInstance<'env, MatcherHost>,
    pub can_include: bool,
    pub wants_stat: bool,
}

struct Matchers {
    host: MatcherHost,
    can_include: bool,
    wants_stat: bool,
}

#[napi(object, object_to_js = false)]
pub struct EntryInput {
    pub root: JsPath,
    pub path: JsPath,
    pub is_directory: bool,
}

/// A compiled filter.
#[napi(js_name = "Filter")]
pub struct JsFilter {
    filter: Arc<Filter>,
    matchers: Option<Matchers>,
}

#[napi]
impl JsFilter {
    #[napi(constructor, catch_unwind)]
    pub fn new(env: &Env, input: FilterInput) -> Result<Self> {
        let global_config = |variables: HashMap<String, String>| {
            GlobalConfig::from_environment(|name| variables.get(name).map(|value| value.clone().into_bytes()))
        };
        let options = FilterOptions {
            include: input.include.unwrap_or_default(),
            ignore: input.ignore.unwrap_or_default(),
            cwd: input.cwd.map(|cwd| cwd.0),
            gitignore: input.gitignore.unwrap_or_default(),
            global_excludes: input.git_environment.map(global_config),
            despite_gitignore: input.despite_gitignore.unwrap_or_default(),
            skip_hidden: input.skip_hidden.unwrap_or_default(),
            ignore_case: input.case_sensitive == Some(false),
            max_depth: input.max_depth.map(|depth| depth as u32),
            follow_symlinks: input.follow_symlinks.unwrap_or_default(),
        };
        let matchers = input.matchers.map(|MatchersInput { host, can_include, wants_stat }| Matchers {
            host: MatcherHost::clone(&host),
            can_include,
            wants_stat,
        });
        Ok(Self { filter: or_throw(env, Filter::new(options))?, matchers })
    }

    /// Whether the globs let an entry through.
    #[napi(catch_unwind)]
    pub fn shows(&self, entry: EntryInput) -> bool {
        self.filter.matches(&entry.root.0, &entry.path.0, entry.is_directory)
    }
}

/// A [`JsFilter`] as a job takes it. It may go to another thread, and keeps the filter's matchers alive.
pub struct SharedFilter(pub Arc<Filter>);

impl FromNapiValue for SharedFilter {
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> Result<Self> {
        // SAFETY: the caller vouches for `env` and `value`.
        let given = unsafe { ClassInstance::<JsFilter>::from_napi_value(env, value) }?;
        let Some(Matchers { host, can_include, wants_stat }) = &given.matchers else {
            return Ok(Self(Arc::clone(&given.filter)));
        };
        // SAFETY: as above.
        let host = host.connect(unsafe { ObjectRef::from_napi_value(env, value) }?);
        Ok(Self(given.filter.with_callbacks(Some(Callbacks {
            host,
            can_include: *can_include,
            wants_stat: *wants_stat,
        }))))
    }
}
