//! The replay guarantee through an overflow of the OS's own queue.

use super::churn::Churn;
use super::consumer::Consumer;
use super::model::{Model, View};
use crate::watch::{Backend, WatchOptions};

/// More files than the OS's queue has room for, so that the events of the last ones are certainly lost.
fn flood_size() -> usize {
    let setting = std::fs::read_to_string("/proc/sys/fs/inotify/max_queued_events");
    // Each file raises a create and a modify, and a reader may have taken one buffer's worth before it blocks.
    setting.map_or(2_000, |text| text.trim().parse::<usize>().unwrap() / 2 + 2_000)
}

fn overflow_and_replay(backend: Backend) {
    let directory = tempfile::tempdir().unwrap();
    let churn = Churn::new(directory.path(), fastrand::Rng::with_seed(0), View::Plain);
    let file = |name: &str| churn.root.join(name).join("file");
    for name in ["flooded", "deleted", "replaced"] {
        std::fs::create_dir(churn.root.join(name)).unwrap();
        std::fs::write(file(name), "0").unwrap();
    }
    let mut consumer = Consumer::start(&View::Plain.roots(&churn.root), WatchOptions { backend, ..Default::default() });
    let mut model = Model::new(View::Plain, &churn, false, "overflow".into());
    let flood = || {
        for index in 0..flood_size() {
            std::fs::write(churn.root.join("flooded").join(format!("{index:0100}")), "0").unwrap();
        }
        // No hint that survives is about these directories, so only a full rescan can find their changes.
        std::fs::remove_file(file("deleted")).unwrap();
        std::fs::write(churn.root.join("replaced").join("new"), "0").unwrap();
        std::fs::rename(churn.root.join("replaced").join("new"), file("replaced")).unwrap();
        None
    };
    // The inbox stays locked while it reads this iterator, which blocks the thread that empties the OS's queue.
    consumer.watcher().control().inbox().post(std::iter::from_fn(flood), 0);
    consumer.catch_up(&mut model, &churn);
    // FSEvents and kqueue merge events instead of losing them.
    assert!(consumer.watcher().stats().rescans > 0 || !cfg!(any(windows, target_os = "linux")));
}

#[test]
fn holds_through_a_real_overflow() {
    overflow_and_replay(Backend::Notify);
    if cfg!(target_os = "linux") {
        overflow_and_replay(Backend::Auto);
    }
}
