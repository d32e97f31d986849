//! How a job's messages reach JavaScript.
//!
//! JavaScript pulls them from a [`Channel`], which converts each as it is taken. A blocking call waits in `take`. An
//! async one asks its [`Runtime`] to wake it through the event loop when the next message has come.

use std::marker::PhantomData;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use napi::bindgen_prelude::*;
use napi::threadsafe_function::{ThreadsafeFunction, ThreadsafeFunctionCallMode};
use napi_derive::napi;
use parking_lot::Mutex;
use watchpoint_core::job::{self, Job, Message, Receiver};
use watchpoint_core::progress::Progress;

use crate::convert::{Failure, JsPath, duration};

/// How long a worker that is ending waits for its jobs. A thread that is stuck in the kernel is left behind.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(2);

type Wake = ThreadsafeFunction<u32, (), u32, Status, false, true>;

#[derive(Default)]
struct Shared {
    /// `None` once the environment is going, after which no thread may call into it.
    wake: Option<Wake>,
    jobs: Vec<Weak<Job>>,
}

/// One for each main thread or worker.
#[napi]
pub struct Runtime(Arc<Mutex<Shared>>);

#[napi]
impl Runtime {
    #[napi(constructor, catch_unwind)]
    pub fn new(env: &Env, wake: Function<u32, ()>) -> Result<Self> {
        let wake = wake.build_threadsafe_function().weak::<true>().callee_handled::<false>().build()?;
        let shared = Arc::new(Mutex::new(Shared { wake: Some(wake), jobs: Vec::new() }));
        env.add_env_cleanup_hook(Arc::clone(&shared), |shared| {
            let Shared { jobs, wake } = std::mem::take(&mut *shared.lock());
            drop(wake);
            let jobs: Vec<Arc<Job>> = jobs.iter().filter_map(Weak::upgrade).collect();
            for job in &jobs {
                job.cancel();
            }
            let deadline = Instant::now() + SHUTDOWN_TIMEOUT;
            for job in &jobs {
                job.wait_for_end(deadline);
            }
        })?;
        Ok(Self(shared))
    }

    /// The job is stopped when this environment ends.
    #[napi(catch_unwind)]
    pub fn adopt(&self, channel: &UntypedChannel) {
        let jobs = &mut self.0.lock().jobs;
        // Ended jobs are dropped from the list whenever it is full, which keeps the cost for each job constant.
        if jobs.len() == jobs.capacity() {
            jobs.retain(|job| job.strong_count() > 0);
            jobs.reserve(jobs.len());
        }
        jobs.push(Arc::downgrade(channel.0.job()));
    }

    /// Calls the wake function with `waiter_id`, once, when the channel has a message.
    #[napi(catch_unwind)]
    pub fn wake_for(&self, channel: &UntypedChannel, waiter_id: u32) {
        let shared = Arc::clone(&self.0);
        channel.0.wake_with(Box::new(move || {
            if let Some(wake) = &shared.lock().wake {
                wake.call(waiter_id, ThreadsafeFunctionCallMode::NonBlocking);
            }
        }));
    }

    /// Sets whether the event loop stays alive for the sake of the jobs.
    #[napi(catch_unwind)]
    pub fn keep_alive(&self, env: &Env, alive: bool) -> Result<()> {
        let Some(wake) = self.0.lock().wake.as_ref().map(Wake::raw) else { return Ok(()) };
        let set =
            if alive { napi::sys::napi_ref_threadsafe_function } else { napi::sys::napi_unref_threadsafe_function };
        // SAFETY: this is the environment's own thread, and only its clean-up hook, on this thread, releases `wake`.
        check_status!(unsafe { set(env.raw(), wake) })
    }
}

/// A receiver of any item type.
trait AnyReceiver {
    fn job(&self) -> &Arc<Job>;
    fn wake_with(&self, waker: Box<dyn FnOnce() + Send>);
    fn take<'env>(&self, env: &'env Env, deadline: Option<Instant>) -> Result<Option<Object<'env>>>;
}

struct Converting<T, F> {
    receiver: Receiver<T>,
    convert: F,
}

impl<T: 'static, J: ToNapiValue, F: Fn(T) -> J> AnyReceiver for Converting<T, F> {
    fn job(&self) -> &Arc<Job> {
        self.receiver.job()
    }

    fn wake_with(&self, waker: Box<dyn FnOnce() + Send>) {
        self.receiver.wake_with(waker);
    }

    fn take<'env>(&self, env: &'env Env, deadline: Option<Instant>) -> Result<Option<Object<'env>>> {
        let Some(message) = self.receiver.take(deadline) else { return Ok(None) };
        // The numbers are those of `Message` in header.d.ts.
        let (kind, value) = match message {
            Message::Item(item) => (0, (self.convert)(item).into_unknown(env)?),
            Message::Problem(error) => (1, Failure::from(error).into_unknown(env)?),
            Message::Progress(progress) => (2, JsProgress::from(progress).into_unknown(env)?),
            Message::End(result) => (3, result.err().map(Failure::from).into_unknown(env)?),
            Message::Hint(text) => (4, text.into_unknown(env)?),
        };
        let mut object = Object::new(env)?;
        object.set_c_named_property(c"kind", kind)?;
        object.set_c_named_property(c"value", value)?;
        Ok(Some(object))
    }
}

/// A running job whose items reach JavaScript as `J`. A class can't be generic, so this wrapper carries the item's
/// type into the generated TypeScript, and becomes an [`UntypedChannel`] at run time.
pub struct Channel<J>(UntypedChannel, PhantomData<J>);

impl<J: ToNapiValue> Channel<J> {
    pub fn new<T: 'static>(receiver: Receiver<T>, convert: impl Fn(T) -> J + 'static) -> Self {
        Self(UntypedChannel(Box::new(Converting { receiver, convert })), PhantomData)
    }
}

impl<J> ToNapiValue for Channel<J> {
    unsafe fn to_napi_value(env: napi::sys::napi_env, channel: Self) -> Result<napi::sys::napi_value> {
        // SAFETY: the caller vouches for `env`.
        unsafe { UntypedChannel::to_napi_value(env, channel.0) }
    }
}

/// A running job. If it is garbage-collected, the job is cancelled.
#[napi]
pub struct UntypedChannel(Box<dyn AnyReceiver>);

impl UntypedChannel {
    pub fn job(&self) -> &Arc<Job> {
        self.0.job()
    }
}

#[napi]
impl UntypedChannel {
    /// The next message, or null if there is none within the time. It blocks for that long.
    #[napi(catch_unwind)]
    pub fn take<'env>(&self, env: &'env Env, timeout_ms: f64) -> Result<Option<Object<'env>>> {
        self.0.take(env, job::deadline(Some(duration(timeout_ms))))
    }

    /// Blocks until the job has ended, but for no more than a tenth of a millisecond.
    #[napi(catch_unwind)]
    pub fn wait_briefly_for_end(&self) {
        self.0.job().wait_briefly_for_end();
    }

    #[napi(catch_unwind)]
    pub fn cancel(&self) {
        self.0.job().cancel();
    }
}

#[napi(object, object_from_js = false)]
pub struct JsProgress {
    pub stage: &'static str,
    pub files_done: f64,
    pub files_total: f64,
    pub bytes_done: f64,
    pub bytes_total: f64,
    pub path: JsPath,
}

impl From<Progress> for JsProgress {
    fn from(progress: Progress) -> Self {
        Self {
            stage: progress.stage,
            files_done: progress.files_done as f64,
            files_total: progress.files_total as f64,
            bytes_done: progress.bytes_done as f64,
            bytes_total: progress.bytes_total as f64,
            path: JsPath(progress.path),
        }
    }
}
