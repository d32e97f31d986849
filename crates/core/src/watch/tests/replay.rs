//! The replay guarantee as a seeded property: whatever is done to a tree, each event is valid where it stands and the
//! result equals the disk.
//!
//! `WATCHPOINT_SEEDS=1000` runs more seeds; `WATCHPOINT_SEED=17` repeats one.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::churn::Churn;
use super::consumer::Consumer;
use super::model::{Model, View};
use crate::filter::Filter;
use crate::index::snapshot::Snapshot;
use crate::job::Job;
use crate::path;
use crate::watch::{Backend, WatchOptions, WriteFinishOptions};

/// How long `await_write_finish` waits for quiet.
const HOLD: Duration = Duration::from_millis(4);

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
    let holds_files = random.u8(0..5) == 0;
    let mut options = WatchOptions {
        filter: Filter::new(view.filter()).unwrap(),
        debounce: Duration::from_millis(random.u64(0..4)),
        poll_interval: Duration::from_millis(if backend == Backend::Poll { 2 } else { 20 }),
        initial: random.bool(),
        compare_content: random.u8(0..3) == 0,
        await_write_finish: holds_files.then_some(WriteFinishOptions { quiet: HOLD, after_close: HOLD / 2 }),
        max_wait: random.bool().then(|| Duration::from_millis(random.u64(1..20))),
        // Wine loses events, so only a full comparison can be relied on there.
        full_drain_below: if is_wine_native || random.u8(0..4) == 0 { usize::MAX } else { 0 },
        allow_missing: true,
        backend,
        ..WatchOptions::default()
    };
    let mut consumer = Consumer::start(&roots, options.clone());
    let mut model = Model::new(view, &churn, options.initial, format!("seed {seed}, {backend:?}, {view:?}"));

    for _ in 0..30 {
        churn.steps(random.usize(1..25));
        match random.u8(0..20) {
            0 => consumer.overflow(|| churn.steps(20)),
            1 => {
                // Killed in the middle of a batch, and started again from a checkpoint on disk.
                consumer.drain();
                consumer.hand_out(random.usize(..=consumer.backlog()), &mut model, churn.clock);
                if random.bool() {
                    consumer.cancel();
                }
                let checkpoint = consumer.checkpoint();
                model.check_snapshot(&checkpoint);
                let file = directory.path().join("checkpoint");
                checkpoint.save(&Job::default(), path::bytes(&file)).unwrap();
                consumer.close();
                churn.steps(random.usize(0..20));
                options.since = Some(Arc::new(Snapshot::load(path::bytes(&file)).unwrap()));
                consumer = Consumer::start(&roots, options.clone());
                model.restart();
            }
            2..=4 => {
                consumer.drain();
                consumer.hand_out(usize::MAX, &mut model, churn.clock);
                // Files that are held for their writers are exempt from a drain.
                if !holds_files {
                    model.compare(&churn).unwrap_or_else(|difference| panic!("after drain: {difference}"));
                }
            }
            5..=8 => {}
            // A batch that is made during the churn may hash a later file than its event names, and rightly leave out
            // that file's own event. The model knows files by inode, and could not tell that from a lost change.
            _ if options.compare_content => {
                consumer.drain();
                consumer.hand_out(usize::MAX, &mut model, churn.clock);
            }
            _ => {
                consumer.ask(Duration::from_micros(random.u64(0..3000)));
                consumer.hand_out(usize::MAX, &mut model, churn.clock);
            }
        }
    }
    // Wine also stays silent about some subdirectories, so its events alone can't lead to every change.
    if is_wine_native {
        consumer.drain();
    }
    consumer.catch_up(&mut model, &churn);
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
