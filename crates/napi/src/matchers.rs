//! Running the functions and regular expressions of a filter, which only JavaScript's own thread can do.
//!
//! A scanning thread puts a batch of entries into the queue of the [`MatcherHost`] and sleeps until it is answered.
//! JavaScript is told through the event loop, or, if it is blocked in a `Sync` call, by an interruption of that wait.
//! There is one queue for all jobs of a thread, so a blocking call that depends on another job, as a watcher's `drain`
//! does, can't deadlock.

use std::collections::HashMap;
use std::sync::{Arc, mpsc};

use napi::bindgen_prelude::*;
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi_derive::napi;
use parking_lot::Mutex;
use watchpoint_core::error as core;
use watchpoint_core::filter::callbacks::{self, Answer, Candidate, Host};
use watchpoint_core::job::Job;
use watchpoint_core::stat::milliseconds;
use watchpoint_core::walk::Entries;

use crate::channel::UntypedChannel;
use crate::convert::{JsPath, Numbers};

type Wake = ThreadsafeFunction<(), (), (), Status, false, true>;
type Reply = mpsc::SyncSender<core::Result<Vec<Answer>>>;

struct Posted {
    id: u32,
    filter_id: u32,
    entries: Entries,
    positions: Vec<i32>,
}

#[derive(Default)]
struct State {
    /// `None` once the environment is going, after which nothing is answered.
    wake: Option<Wake>,
    /// The job whose next message JavaScript's thread is blocked on.
    blocked_on: Option<Arc<Job>>,
    last_id: u32,
    posted: Vec<Posted>,
    replies: HashMap<u32, Reply>,
    /// The JavaScript objects of the filters that are in use, which keep their matchers from being collected.
    filters: HashMap<u32, ObjectRef<false>>,
    /// Filters that are no longer in use. Only JavaScript's thread may let go of their objects.
    released: Vec<u32>,
}

impl State {
    fn next_id(&mut self) -> u32 {
        self.last_id = self.last_id.wrapping_add(1);
        self.last_id
    }

    fn notify(&self) {
        if let Some(job) = &self.blocked_on {
            job.interrupt_host();
        } else if let Some(wake) = &self.wake {
            wake.call((), ThreadsafeFunctionCallMode::NonBlocking);
        }
    }
}

/// Entries for the matchers of one filter to judge.
#[napi(object, object_from_js = false)]
pub struct Question<'env> {
    pub id: u32,
    #[napi(ts_type = "Filter")]
    pub filter: Object<'env>,
    /// With `shapes`, the entries, packed as for a walk.
    pub text: JsPath,
    pub shapes: Numbers<u32>,
    /// If the filter wants them, for each entry: dev, ino, mode, nlink, uid, gid, size and its four times.
    pub stats: Numbers<f64>,
    /// For each entry, after how many globs the matchers of `ignore` count, and then those of `include`, or -1 if the
    /// entry is included already.
    pub positions: Numbers<i32>,
}

#[napi(object, object_to_js = false)]
pub struct AnswerInput {
    pub id: u32,
    /// For each entry: 0 if it is ignored, 1 if it is not included, and 2 if it counts.
    pub answers: Uint8Array,
}

#[napi(object, object_to_js = false)]
pub struct ThrownInput {
    pub id: u32,
    /// The job fails with this message.
    pub message: String,
}

/// One for each main thread or worker that uses such filters. It must be made after the `Runtime`: clean-up hooks run
/// in reverse, and the scanning threads must be let go before the runtime waits for them.
#[napi]
#[derive(Clone)]
pub struct MatcherHost(Arc<Mutex<State>>);

#[napi]
impl MatcherHost {
    /// `wake` is called when `take_questions` has something to do.
    #[napi(constructor, catch_unwind)]
    pub fn new(env: &Env, wake: Function<(), ()>) -> Result<Self> {
        let wake = wake.build_threadsafe_function().weak::<true>().callee_handled::<false>().build()?;
        let state = Arc::new(Mutex::new(State { wake: Some(wake), ..State::default() }));
        env.add_env_cleanup_hook(Arc::clone(&state), |state| drop(std::mem::take(&mut *state.lock())))?;
        Ok(Self(state))
    }

    /// Like the channel's own `take`, but it returns early, with null, once there is a question.
    #[napi(
        catch_unwind,
        ts_generic_types = "Item",
        ts_args_type = "channel: Channel<Item>, timeoutMs: number",
        ts_return_type = "Message<Item> | null"
    )]
    pub fn take<'env>(
        &self,
        env: &'env Env,
        channel: &UntypedChannel,
        timeout_ms: f64,
    ) -> Result<Option<Object<'env>>> {
        let has_questions = {
            let mut state = self.0.lock();
            state.blocked_on = Some(Arc::clone(channel.job()));
            !state.posted.is_empty()
        };
        let message = channel.take(env, if has_questions { 0.0 } else { timeout_ms });
        self.0.lock().blocked_on = None;
        message
    }

    /// Each must be given to `answer` or to `fail`.
    #[napi(catch_unwind)]
    pub fn take_questions<'env>(&self, env: &'env Env) -> Result<Vec<Question<'env>>> {
        let state = &mut *self.0.lock();
        for filter in state.released.drain(..).filter_map(|id| state.filters.remove(&id)) {
            filter.unref(env)?;
        }
        let mut questions = Vec::new();
        for Posted { id, filter_id, entries, positions } in state.posted.drain(..) {
            let Some(filter) = state.filters.get(&filter_id) else { continue };
            questions.push(Question {
                id,
                filter: filter.get_value(env)?,
                text: JsPath(entries.text),
                shapes: Numbers(entries.shapes),
                stats: Numbers(entries.stats),
                positions: Numbers(positions),
            });
        }
        Ok(questions)
    }

    #[napi(catch_unwind)]
    pub fn answer(&self, input: AnswerInput) {
        let read = |&number: &u8| match number {
            0 => Answer::Ignored,
            1 => Answer::NotIncluded,
            _ => Answer::Included,
        };
        self.reply(input.id, Ok(input.answers.iter().map(read).collect()));
    }

    #[napi(catch_unwind)]
    pub fn fail(&self, input: ThrownInput) {
        self.reply(input.id, Err(core::Error { code: callbacks::THREW, path: Vec::new(), message: input.message }));
    }
}

impl MatcherHost {
    /// The way for one job to reach the matchers of a filter, given as its JavaScript object.
    pub fn connect(&self, filter: ObjectRef<false>) -> Arc<dyn Host> {
        let mut state = self.0.lock();
        let filter_id = state.next_id();
        state.filters.insert(filter_id, filter);
        Arc::new(Connection { state: Arc::clone(&self.0), filter_id })
    }

    fn reply(&self, id: u32, result: core::Result<Vec<Answer>>) {
        if let Some(reply) = self.0.lock().replies.remove(&id) {
            // The channel has room for this one message, and its receiver waits for it.
            let _ = reply.send(result);
        }
    }
}

struct Connection {
    state: Arc<Mutex<State>>,
    filter_id: u32,
}

impl Host for Connection {
    fn ask(&self, candidates: &[Candidate]) -> core::Result<Vec<Answer>> {
        let (mut entries, mut positions) = (Entries::default(), Vec::with_capacity(candidates.len() * 2));
        for candidate in candidates {
            entries.push(candidate.path, candidate.kind, 0);
            positions.extend([candidate.ignore_after as i32, candidate.include_after.map_or(-1, |after| after as i32)]);
            if let Some(stat) = candidate.stat {
                let (mode, uid, gid) = (stat.mode.into(), stat.uid.into(), stat.gid.into());
                entries
                    .stats
                    .extend([stat.device, stat.inode, mode, stat.links, uid, gid, stat.size].map(|n| n as f64));
                entries.stats.extend([stat.atime, stat.mtime, stat.ctime, stat.birth].map(milliseconds));
            }
        }
        let (reply, answers) = mpsc::sync_channel(1);
        let mut state = self.state.lock();
        if state.wake.is_none() {
            return Err(core::Error::aborted());
        }
        let id = state.next_id();
        state.replies.insert(id, reply);
        state.posted.push(Posted { id, filter_id: self.filter_id, entries, positions });
        state.notify();
        drop(state);
        answers.recv().unwrap_or_else(|_| Err(core::Error::aborted()))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let mut state = self.state.lock();
        state.released.push(self.filter_id);
        state.notify();
    }
}
