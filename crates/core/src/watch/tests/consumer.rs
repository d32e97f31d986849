//! A stand-in for the JavaScript side of a watcher: it asks for batches, and hands their events to the model.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::churn::Churn;
use super::model::Model;
use crate::index::diff::Event;
use crate::index::snapshot::Snapshot;
use crate::job::{Message, Receiver};
use crate::stat;
use crate::watch::source::Hint;
use crate::watch::{Output, WatchOptions, Watcher};

pub struct Consumer {
    watcher: Watcher,
    output: Receiver<Output>,
    received: VecDeque<Event>,
    handed_out: u64,
}

impl Consumer {
    pub fn start(roots: &[Vec<u8>], options: WatchOptions) -> Self {
        let (watcher, output) = Watcher::start(roots.to_vec(), options);
        while !matches!(Self::next(&output, None), Some(Output::Ready)) {}
        Self { watcher, output, received: VecDeque::new(), handed_out: 0 }
    }

    fn next(output: &Receiver<Output>, deadline: Option<Instant>) -> Option<Output> {
        loop {
            match output.take(deadline)? {
                Message::Item(item) => return Some(item),
                // Windows refuses to open what is being deleted.
                Message::Problem(error) => assert!(error.code == "ELOOP" || cfg!(windows), "{error}"),
                Message::End(result) => panic!("the watcher ended: {result:?}"),
                Message::Hint(_) | Message::Progress(_) => {}
            }
        }
    }

    fn receive(&mut self, patience: Duration) {
        let deadline = Instant::now() + patience;
        while let Some(Output::Events(batch)) = Self::next(&self.output, Some(deadline)) {
            self.received.extend(batch.iter().cloned());
        }
    }

    pub fn ask(&mut self, patience: Duration) {
        self.watcher.request_batch(self.handed_out);
        self.receive(patience);
    }

    pub fn drain(&mut self) {
        self.watcher.drain(self.handed_out).collect().unwrap();
        self.receive(Duration::ZERO);
    }

    pub fn hand_out(&mut self, most: usize, model: &mut Model, clock: u64) {
        for event in self.received.drain(..most.min(self.received.len())) {
            model.apply(&event, clock);
            self.handed_out += 1;
        }
    }

    /// Takes events until the model matches the disk. It never drains, so the source alone must lead to every change.
    pub fn catch_up(&mut self, model: &mut Model, churn: &Churn) {
        let deadline = Instant::now() + Duration::from_secs(30);
        while let Err(difference) = model.compare(churn) {
            assert!(Instant::now() < deadline, "never caught up: {difference}");
            self.ask(Duration::from_millis(5));
            self.hand_out(usize::MAX, model, churn.clock);
        }
    }

    /// Stalls the watcher, and loses every hint that `work` causes.
    pub fn overflow(&self, work: impl FnOnce()) {
        let (control, since) = (self.watcher.control(), stat::now() - stat::SECOND);
        let _stall = control.stall_engine();
        work();
        std::thread::sleep(Duration::from_millis(3));
        control.inbox().take_now();
        control.inbox().post([Hint::overflow()], since);
    }

    pub fn watcher(&self) -> &Watcher {
        &self.watcher
    }

    /// How many events have come and are not handed out yet.
    pub fn backlog(&self) -> usize {
        self.received.len()
    }

    pub fn cancel(&self) {
        self.output.job().cancel();
    }

    pub fn checkpoint(&self) -> Arc<Snapshot> {
        self.watcher.snapshot(self.handed_out).collect().unwrap().remove(0)
    }

    /// Closes the watcher, and waits until it has ended.
    pub fn close(self) {
        let job = Arc::clone(self.output.job());
        drop(self);
        assert!(job.wait_for_end(Instant::now() + Duration::from_secs(30)));
    }
}
