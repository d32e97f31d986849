//! The matchers of `include` and `ignore` that only the host can run: its functions and regular expressions.
//!
//! A call to the host costs far more than a match does, so entries go there many at a time.

use crate::error::Result;
use crate::stat::{Kind, Stat};

/// The code of the error for a matcher that threw. It ends the whole call.
pub const THREW: &str = "ERR_MATCHER_THREW";

/// Runs the matchers.
pub trait Host: Send + Sync {
    /// Blocks until the host has one answer for each entry. It may be called from any thread but the host's own.
    fn ask(&self, candidates: &[Candidate]) -> Result<Vec<Answer>>;
}

/// The host's matchers, as far as the core must know them.
#[derive(Clone)]
pub struct Callbacks {
    pub host: std::sync::Arc<dyn Host>,
    /// `include` has some.
    pub can_include: bool,
    /// One of them wants each entry's stat.
    pub wants_stat: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Ignored,
    NotIncluded,
    Included,
}

/// An entry that the globs and the other options have not ruled out.
///
/// The last matcher of a list that matches decides. So the host skips the matchers that are listed before the last
/// negated glob that matched. `ignore_after` and `include_after` count the globs up to and including that one, and are
/// 0 if none matched.
pub struct Candidate<'a> {
    pub path: &'a [u8],
    pub kind: Kind,
    pub stat: Option<&'a Stat>,
    pub ignore_after: u32,
    /// `None` if the globs include the entry already.
    pub include_after: Option<u32>,
}
