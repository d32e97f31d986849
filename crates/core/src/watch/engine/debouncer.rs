//! Deciding when activity has gone quiet. It knows nothing of files: its keys are whatever the caller likes, and the
//! time is an argument.
//!
//! Activity opens a window, and more activity on any key extends it, so that a burst over many keys, such as a
//! checkout, is released as a whole. The window ends after a quiet period, or after the longest wait.
//!
//! A key that keeps being active, such as a log, would hold the window open for everyone. So such a key is marked as
//! busy. It no longer extends the window, and has a deadline of its own instead: it is released when it goes quiet
//! itself, or when it has waited the longest wait.
//!
//! A file that is saved atomically again and again has a new temporary name each time, and none of those ever becomes
//! busy. So the caller can withdraw a key whose activity came to nothing, which takes back its extension.

use std::hash::Hash;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

/// A key is busy once it has been active in more separate bursts than this within one window. Two are allowed, since
/// builds often delete all their output and then write it again.
const MOST_BURSTS: u8 = 2;

/// What may be delivered now.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Due {
    Nothing,
    /// Only [`Debouncer::released_keys`], since a window is open and must not be split.
    BusyKeys,
    /// All for which [`Debouncer::is_holding`] is false.
    Everything,
}

struct Window {
    opened: Instant,
    /// The latest activity of each key that is not busy, oldest first. `None` has been withdrawn or superseded.
    extensions: Vec<Option<Instant>>,
}

impl Window {
    fn extended(&self) -> Instant {
        self.extensions.last().copied().flatten().unwrap_or(self.opened)
    }

    fn take_back(&mut self, extension: Option<usize>) {
        if let Some(slot) = extension.and_then(|index| self.extensions.get_mut(index)) {
            *slot = None;
        }
        while self.extensions.pop_if(|slot| slot.is_none()).is_some() {}
    }
}

struct KeyState {
    latest: Instant,
    /// Since this time the key has had no pause as long as the quiet period.
    burst_began: Instant,
    bursts: u8,
    is_busy: bool,
    /// Its place among the open window's extensions.
    extension: Option<usize>,
    /// The time of its first activity that has not been released.
    waiting_since: Option<Instant>,
    /// It is busy and has been released, but the caller has not delivered it yet.
    is_released: bool,
}

pub struct Debouncer<K> {
    quiet: Duration,
    max_wait: Duration,
    window: Option<Window>,
    keys: HashMap<K, KeyState>,
    /// No busy key is due before this.
    next_busy_check: Option<Instant>,
    due: Due,
}

impl<K: Hash + Eq> Debouncer<K> {
    pub fn new(quiet: Duration, max_wait: Duration) -> Self {
        Self { quiet, max_wait, window: None, keys: HashMap::new(), next_busy_check: None, due: Due::Nothing }
    }

    /// Records activity. The key is made only if it is needed.
    pub fn record(&mut self, key: impl FnOnce() -> K, now: Instant) {
        if self.has_fixed_windows() {
            self.window.get_or_insert(Window { opened: now, extensions: Vec::new() });
        } else {
            self.record_key(key(), now);
        }
    }

    /// Forgets a key whose activity came to nothing, so that it keeps no window open. A busy key keeps none anyway.
    pub fn withdraw(&mut self, key: &K) {
        if self.keys.get(key).is_some_and(|state| !state.is_busy)
            && let Some((state, window)) = self.keys.remove(key).zip(self.window.as_mut())
        {
            window.take_back(state.extension);
        }
    }

    /// With no quiet period, or one of at least the longest wait, nothing can extend a window and keys do not matter.
    fn has_fixed_windows(&self) -> bool {
        self.quiet.is_zero() || self.quiet >= self.max_wait
    }

    fn record_key(&mut self, key: K, now: Instant) {
        let new = || KeyState {
            latest: now,
            burst_began: now,
            bursts: 1,
            is_busy: false,
            extension: None,
            waiting_since: None,
            is_released: false,
        };
        let activity = self.keys.entry(key).or_insert_with(new);
        let pause = now.saturating_duration_since(activity.latest);
        if pause >= self.max_wait && activity.waiting_since.is_none() {
            *activity = KeyState { extension: activity.extension.filter(|_| !activity.is_busy), ..new() };
        } else if pause >= self.quiet {
            activity.burst_began = now;
            activity.bursts = activity.bursts.saturating_add(1);
        }
        activity.latest = now;
        activity.is_busy |= activity.bursts > MOST_BURSTS || now > activity.burst_began + self.quiet;
        let waiting_since = *activity.waiting_since.get_or_insert(now);
        if activity.is_busy {
            let deadline = (now + self.quiet).min(waiting_since + self.max_wait);
            self.next_busy_check = Some(self.next_busy_check.map_or(deadline, |at| at.min(deadline)));
            return;
        }
        let window = self.window.get_or_insert(Window { opened: now, extensions: Vec::new() });
        window.take_back(activity.extension);
        activity.extension = Some(window.extensions.len());
        window.extensions.push(Some(now));
    }

    /// When to call [`Self::release`] next.
    pub fn deadline(&self) -> Option<Instant> {
        self.window_end().into_iter().chain(self.next_busy_check).min()
    }

    fn window_end(&self) -> Option<Instant> {
        self.window.as_ref().map(|window| (window.extended() + self.quiet).min(window.opened + self.max_wait))
    }

    /// Releases what has gone quiet or has waited long enough, and returns what this call has made due.
    pub fn release(&mut self, now: Instant) -> Due {
        let has_window_ended = self.window_end().is_some_and(|end| end <= now);
        if has_window_ended {
            self.window = None;
        }
        let has_released_busy_key = self.release_busy_keys(now);
        let due = match self.window {
            None if has_window_ended || has_released_busy_key => Due::Everything,
            Some(_) if has_released_busy_key => Due::BusyKeys,
            _ => Due::Nothing,
        };
        if self.window.is_none() {
            // A busy key is remembered through a delivery, or it would extend each new window.
            let is_recent = |activity: &KeyState| now < activity.latest + self.max_wait;
            self.keys.retain(|_, it| it.is_busy && (it.waiting_since.is_some() || it.is_released || is_recent(it)));
            self.keys.shrink_to_fit();
        }
        self.due = self.due.max(due);
        due
    }

    fn release_busy_keys(&mut self, now: Instant) -> bool {
        // Checks are spaced, so that many busy keys go out in few batches. One may be released this much early for it.
        let spacing = self.quiet / 5;
        let mut has_released = false;
        self.next_busy_check = None;
        for activity in self.keys.values_mut().filter(|activity| activity.is_busy) {
            let Some(waiting_since) = activity.waiting_since else { continue };
            let (quiet_at, overdue_at) = (activity.latest + self.quiet, waiting_since + self.max_wait);
            // While a window is open, a key that has gone quiet is part of that burst.
            let goes_with_window = self.window.is_some() && quiet_at <= now;
            if overdue_at <= now + spacing || quiet_at <= now && !goes_with_window {
                activity.waiting_since = None;
                activity.is_released = true;
                has_released = true;
                continue;
            }
            let check_at = if goes_with_window { overdue_at } else { overdue_at.min(quiet_at.max(now + spacing)) };
            self.next_busy_check = Some(self.next_busy_check.map_or(check_at, |at| at.min(check_at)));
        }
        has_released
    }

    /// Releases everything without waiting.
    pub fn release_all(&mut self) {
        *self = Self { due: Due::Everything, ..Self::new(self.quiet, self.max_wait) };
    }

    /// For something that has had its own wait. It goes out at once, or with the open window if there is one.
    pub fn release_now_or_with_window(&mut self) {
        if self.window.is_none() {
            self.due = Due::Everything;
        }
    }

    /// What has been released since the last [`Self::mark_delivered`].
    pub fn due(&self) -> Due {
        self.due
    }

    /// Whether the key is busy, and must be left out of a delivery.
    pub fn is_holding(&self, key: &K) -> bool {
        self.keys.get(key).is_some_and(|it| it.is_busy && it.waiting_since.is_some() && !it.is_released)
    }

    pub fn released_keys(&self) -> impl Iterator<Item = &K> {
        self.keys.iter().filter(|(_, activity)| activity.is_released).map(|(key, _)| key)
    }

    pub fn mark_delivered(&mut self) {
        self.due = Due::Nothing;
        for activity in self.keys.values_mut() {
            activity.is_released = false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs the clock for three seconds, a millisecond at a time, with a quiet period of 50 ms and a longest wait of
    /// 1000 ms. `active_at` gives the keys that are active at each time. The result is each batch and its time.
    fn batches(active_at: impl Fn(u64) -> Vec<String>) -> Vec<(u64, String)> {
        let start = Instant::now();
        let mut debouncer = Debouncer::new(Duration::from_millis(50), Duration::from_millis(1000));
        let (mut pending, mut batches) = (std::collections::BTreeSet::new(), Vec::new());
        for time in 0..3000 {
            let now = start + Duration::from_millis(time);
            for key in active_at(time) {
                debouncer.record(|| key.clone(), now);
                if key.ends_with(".tmp") { debouncer.withdraw(&key) } else { _ = pending.insert(key) }
            }
            if debouncer.deadline().is_none_or(|deadline| deadline > now) {
                continue;
            }
            let batch: Vec<String> = match debouncer.release(now) {
                Due::Nothing => Vec::new(),
                Due::BusyKeys => debouncer.released_keys().cloned().collect(),
                Due::Everything => pending.iter().filter(|key| !debouncer.is_holding(key)).cloned().collect(),
            };
            debouncer.mark_delivered();
            pending.retain(|key| !batch.contains(key));
            if !batch.is_empty() {
                batches.push((time, if batch.len() > 3 { format!("{} keys", batch.len()) } else { batch.join(" ") }));
            }
        }
        batches
    }

    fn when(conditions: impl IntoIterator<Item = (bool, impl ToString)>) -> Vec<String> {
        conditions.into_iter().filter(|(holds, _)| *holds).map(|(_, key)| key.to_string()).collect()
    }

    fn at(expected: &[(u64, &str)]) -> Vec<(u64, String)> {
        expected.iter().map(|(time, batch)| (*time, batch.to_string())).collect()
    }

    #[test]
    fn a_burst_is_one_batch_after_the_quiet_period() {
        assert_eq!(batches(|time| when([(time < 400, time)])), at(&[(449, "400 keys")]));
    }

    #[test]
    fn a_burst_that_goes_on_is_cut_at_the_longest_wait() {
        assert_eq!(batches(|time| when([(time < 1200, time)])), at(&[(1000, "1001 keys"), (1249, "199 keys")]));
    }

    #[test]
    fn going_over_the_same_keys_twice_is_still_one_burst() {
        assert_eq!(batches(|time| when([(time < 400, time % 200)])), at(&[(449, "200 keys")]));
    }

    #[test]
    fn a_busy_key_comes_at_each_longest_wait_and_holds_back_no_other() {
        let log_and_saves =
            |time| when([(time % 10 == 0 && time <= 2500, "log"), (time == 305 || time == 1305, "save")]);
        let expected = [(355, "save"), (1000, "log"), (1355, "save"), (2000, "log"), (2550, "log")];
        assert_eq!(batches(log_and_saves), at(&expected));
    }

    #[test]
    fn a_busy_key_does_not_split_a_burst() {
        let is_in_burst = |time| (900..1100).contains(&time);
        let log_and_burst = |time: u64| {
            when([(time.is_multiple_of(10) && time <= 1500, "log".into()), (is_in_burst(time), time.to_string())])
        };
        assert_eq!(batches(log_and_burst), at(&[(1000, "log"), (1149, "200 keys"), (1550, "log")]));
    }

    #[test]
    fn withdrawn_keys_hold_back_no_other() {
        let atomic_saves = |time: u64| {
            let is_saved = time.is_multiple_of(20);
            when([(is_saved, format!("{time}.tmp")), (is_saved, "status".into()), (time == 305, "save".into())])
        };
        let save = batches(atomic_saves).into_iter().find(|(_, batch)| batch.contains("save"));
        assert_eq!(save.map(|(time, _)| time), Some(355));
    }

    #[test]
    fn keys_that_take_turns_hold_back_no_other() {
        let logs_and_save = |time| when([(time % 80 == 0, "a"), (time % 80 == 40, "b"), (time == 615, "save")]);
        let save = batches(logs_and_save).into_iter().find(|(_, batch)| batch.contains("save"));
        assert_eq!(save.map(|(time, _)| time), Some(665));
    }
}
