//! The replay guarantee as a seeded property: whatever is done to a tree, each event is valid where it stands and the
//! result equals the disk.
//!
//! `WATCHPOINT_SEEDS=1000` runs more seeds; `WATCHPOINT_SEED=17` repeats one.

mod churn;
mod model;

use std::collections::VecDeque;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use churn::Churn;
use model::{Model, View};

use super::source::Hint;
use super::{Backend, Output, WatchOptions, Watcher};
use crate::filter::Filter;
use crate::index::diff::Event;
use crate::index::snapshot::Snapshot;
use crate::job::{Job, Message, Receiver};
use crate::{path, stat};

/// A watcher and the host's side of it.
struct Host {
    watcher: Watcher,
    output: Receiver<Output>,
    received: VecDeque<Event>,
    handed: u64,
}

impl Host {
    fn start(roots: &[Vec<u8>], options: WatchOptions) -> Self {
        let (watcher, output) = Watcher::start(roots.to_vec(), options);
        while !matches!(Self::next(&output, None), Some(Output::Ready)) {}
        Self { watcher, output, received: VecDeque::new(), handed: 0 }
    }

    fn next(output: &Receiver<Output>, deadline: Option<Instant>) -> Option<Output> {
        loop {
            match output.take(deadline)? {
                Message::Item(item) => return Some(item),
                // Windows refuses to open what is being deleted.
                Message::Problem(error) => assert!(error.code == "ELOOP" || cfg!(windows), "{error}"),
                Message::End(result) => panic!("the watcher ended: {result:?}"),
                Message::Progress(_) => {}
            }
        }
    }

    fn receive(&mut self, patience: Duration) {
        let deadline = Instant::now() + patience;
        while let Some(Output::Events(batch)) = Self::next(&self.output, Some(deadline)) {
            self.received.extend(batch.iter().cloned());
        }
    }

    fn ask(&mut self, patience: Duration) {
        self.watcher.ask(self.handed);
        self.receive(patience);
    }

    fn drain(&mut self) {
        self.watcher.drain(self.handed).collect().unwrap();
        self.receive(Duration::ZERO);
    }

    fn hand_out(&mut self, most: usize, model: &mut Model, clock: u64) {
        for event in self.received.drain(..most.min(self.received.len())) {
            model.apply(&event, clock);
            self.handed += 1;
        }
    }

    /// Without a drain, so that the source alone must lead to every change.
    fn catch_up(&mut self, model: &mut Model, churn: &Churn) {
        let deadline = Instant::now() + Duration::from_secs(30);
        while let Err(difference) = model.compare(churn) {
            assert!(Instant::now() < deadline, "never caught up: {difference}");
            self.ask(Duration::from_millis(5));
            self.hand_out(usize::MAX, model, churn.clock);
        }
    }

    /// Stalls the watcher, and loses every hint that `work` causes.
    fn overflow(&self, work: impl FnOnce()) {
        let (shared, since) = (&self.watcher.0, stat::now() - stat::SECOND);
        let _stall = shared.orders.lock();
        work();
        std::thread::sleep(Duration::from_millis(3));
        shared.inbox.take_now();
        shared.inbox.post([Hint::overflow()], since);
    }
}

fn run(seed: u64, backend: Backend) {
    let mut random = fastrand::Rng::with_seed(seed);
    let directory = tempfile::tempdir().unwrap();
    let view = View::ALL[seed as usize % View::ALL.len()];
    let mut churn = Churn::new(directory.path(), random.fork(), view);
    // Unlike Windows, Wine never completes the deletion of a directory that is watched.
    let is_wine_native = backend != Backend::Poll && std::env::var_os("WATCHPOINT_UNDER_WINE").is_some();
    churn.keeps_root = is_wine_native;
    if is_wine_native && view == View::Overlap {
        return;
    }
    churn.steps(40);
    let roots = view.roots(&churn.root);
    let mut options = WatchOptions {
        filter: Filter::new(view.filter()).unwrap(),
        debounce: Duration::from_millis(random.u64(0..4)),
        poll_interval: Duration::from_millis(if backend == Backend::Poll { 2 } else { 20 }),
        initial: random.bool(),
        allow_missing: true,
        backend,
        ..WatchOptions::default()
    };
    let mut host = Host::start(&roots, options.clone());
    let mut model = Model::new(view, &churn, options.initial, format!("seed {seed}, {backend:?}, {view:?}"));

    for _ in 0..30 {
        churn.steps(random.usize(1..25));
        match random.u8(0..20) {
            0 => host.overflow(|| churn.steps(20)),
            1 => {
                // Killed in the middle of a batch, and started again from a checkpoint on disk.
                host.drain();
                host.hand_out(random.usize(..=host.received.len()), &mut model, churn.clock);
                if random.bool() {
                    host.output.job().cancel();
                }
                let checkpoint = host.watcher.snapshot(host.handed).collect().unwrap().remove(0);
                model.check_snapshot(&checkpoint);
                let file = directory.path().join("checkpoint");
                checkpoint.save(&Job::default(), path::bytes(&file)).unwrap();
                let job = Arc::clone(host.output.job());
                drop(host);
                assert!(job.wait_for_end(Instant::now() + Duration::from_secs(30)));
                churn.steps(random.usize(0..20));
                options.since = Some(Arc::new(Snapshot::load(path::bytes(&file)).unwrap()));
                host = Host::start(&roots, options.clone());
                model.restart();
            }
            2..=4 => {
                host.drain();
                host.hand_out(usize::MAX, &mut model, churn.clock);
                model.compare(&churn).unwrap_or_else(|difference| panic!("after drain: {difference}"));
            }
            5..=8 => {}
            _ => {
                host.ask(Duration::from_micros(random.u64(0..3000)));
                host.hand_out(usize::MAX, &mut model, churn.clock);
            }
        }
    }
    // It also stays silent about some subdirectories, so its events alone can't lead to every change.
    if is_wine_native {
        host.drain();
    }
    host.catch_up(&mut model, &churn);
}

/// Makes a hang a failure that names its seed.
fn run_in_time(seed: u64, backend: Backend) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = std::thread::spawn(move || {
        let _running = running;
        run(seed, backend);
    });
    let has_hung = ended.recv_timeout(Duration::from_secs(180)) == Err(mpsc::RecvTimeoutError::Timeout);
    assert!(!has_hung, "seed {seed} hangs with {backend:?}");
    assert!(thread.join().is_ok(), "seed {seed} fails with {backend:?}");
}

fn run_seeds(backend: Backend) {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    match number("WATCHPOINT_SEED") {
        Some(seed) => run_in_time(seed, backend),
        None => (0..number("WATCHPOINT_SEEDS").unwrap_or(28)).for_each(|seed| run_in_time(seed, backend)),
    }
}

#[test]
#[cfg(target_os = "linux")]
fn holds_with_inotify() {
    run_seeds(Backend::Auto);
}

#[test]
fn holds_with_notify() {
    run_seeds(Backend::Notify);
}

#[test]
fn holds_with_polling() {
    run_seeds(Backend::Poll);
}

/// The OS's own queue overflows, because the source's thread is kept waiting at the inbox.
#[test]
fn holds_through_a_real_overflow() {
    let directory = tempfile::tempdir().unwrap();
    let churn = Churn::new(directory.path(), fastrand::Rng::with_seed(0), View::Plain);
    let options = WatchOptions { backend: Backend::Notify, ..WatchOptions::default() };
    let mut host = Host::start(&View::Plain.roots(&churn.root), options);
    let mut model = Model::new(View::Plain, &churn, false, "overflow".into());
    let flood = || {
        for index in 0..if cfg!(windows) { 2_000 } else { 12_000 } {
            std::fs::write(churn.root.join(format!("{index:0100}")), "0").unwrap();
        }
        None
    };
    host.watcher.0.inbox.post(std::iter::from_fn(flood), 0);
    host.catch_up(&mut model, &churn);
    // FSEvents and kqueue merge events instead.
    assert!(host.watcher.stats().rescans > 0 || !cfg!(any(windows, target_os = "linux")));
}
