//! Running a [`Program`] over paths, in time linear in their length.
//!
//! The deterministic automaton is built lazily: a state is the set of threads that are alive after some prefix, and
//! each transition is worked out once and then looked up in a table. A thread that has passed a negative lookahead
//! carries the state of what it must not match, and that state advances along with it.
//!
//! globset and the regex crates are not used, since they have no negation, and can't say of a directory whether a
//! path below it may still match.

use hashbrown::{HashMap, HashSet};
use regex_automata::util::pool::Pool;
use unicode_normalization::UnicodeNormalization;

use super::program::{Program, Step, StepId};
use crate::path;

/// A cache is emptied when it holds this many threads and transitions, which is some 30 MB.
const CACHE_CAPACITY: usize = 2_000_000;
/// How many steps [`is_tractable`] may take.
const EXPLORATION_BUDGET: usize = 1_000_000;

/// An index into [`Cache::states`].
type StateId = u32;
/// The state without threads.
const DEAD: StateId = 0;
/// Marks a transition that is not worked out yet.
const UNKNOWN: StateId = StateId::MAX;

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Thread {
    step: StepId,
    /// The thread counts only if this state does not match. [`DEAD`] where nothing is forbidden.
    forbidden: StateId,
}

/// What holds after some text. Each list has rules, in rising order.
#[derive(Default)]
pub struct Outcome {
    /// They match the text.
    pub matching: Vec<u32>,
    /// They may match a longer text.
    pub alive: Vec<u32>,
    /// They match every longer text.
    pub catching_all: Vec<u32>,
}

struct State {
    threads: Vec<Thread>,
    outcome: Outcome,
}

/// What to run the automaton over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Path,
    /// The path and a slash, to learn about what lies below it.
    PathWithSlash,
}

pub struct Automaton {
    program: Program,
    alphabet: Alphabet,
    /// One for each thread that is matching, so that none waits for another.
    caches: Pool<Cache>,
}

impl Automaton {
    pub fn new(program: Program) -> Self {
        Self { alphabet: Alphabet::of(&program), program, caches: Pool::new(Cache::default) }
    }

    /// Reads `path` with its accents composed and `/` between its names, and shows the outcome to `inspect`.
    pub fn run<T>(&self, path: &[u8], subject: Subject, inspect: impl FnOnce(&Outcome) -> T) -> T {
        let mut cache = self.caches.get();
        let mut runner = Runner::new(&self.program, &self.alphabet, &mut cache, usize::MAX);
        let start = runner.cache.start;
        let mut state = if path.is_ascii() {
            runner.read(start, path.iter().map(|&byte| usize::from(self.alphabet.ascii[usize::from(byte & 0x7F)])))
        } else {
            let text = String::from_utf8_lossy(path).replace(std::path::MAIN_SEPARATOR, "/");
            runner.read(start, text.nfc().map(|character| self.alphabet.class_of(character)))
        };
        if subject == Subject::PathWithSlash {
            state = runner.read(state, [self.alphabet.class_of('/')].into_iter());
        }
        inspect(&cache.states[state as usize].outcome)
    }
}

/// Whether the whole automaton is of a modest size. Lookaheads that are nested or repeated can make even a single state
/// grow exponentially, so a glob that has any must pass this before it is used.
pub fn is_tractable(program: &Program) -> bool {
    let (alphabet, mut cache) = (Alphabet::of(program), Cache::default());
    let mut runner = Runner::new(program, &alphabet, &mut cache, EXPLORATION_BUDGET);
    let mut state = 0;
    while state < runner.cache.states.len() && runner.budget > 0 {
        for class in 0..alphabet.firsts.len() {
            runner.advance(state as StateId, class);
        }
        state += 1;
    }
    runner.budget > 0
}

/// The characters, in classes whose members the program treats alike.
struct Alphabet {
    /// The first character of each class.
    firsts: Vec<char>,
    /// The class of each ASCII byte of a path. The system's separator has that of `/`.
    ascii: [u8; 128],
}

impl Alphabet {
    fn of(program: &Program) -> Self {
        let mut alphabet = Self { firsts: program.alphabet(), ascii: [0; 128] };
        alphabet.ascii = std::array::from_fn(|byte| {
            alphabet.class_of(if byte as u8 == path::SEPARATOR { '/' } else { char::from(byte as u8) }) as u8
        });
        alphabet
    }

    fn class_of(&self, character: char) -> usize {
        self.firsts.partition_point(|&first| first <= character).saturating_sub(1)
    }
}

/// The part of the automaton that has been needed so far.
#[derive(Default)]
struct Cache {
    states: Vec<State>,
    ids: HashMap<Vec<Thread>, StateId>,
    /// A row for each state, with a column for each class of the alphabet.
    transitions: Vec<StateId>,
    start: StateId,
    size: usize,
}

struct Runner<'a> {
    program: &'a Program,
    alphabet: &'a Alphabet,
    cache: &'a mut Cache,
    /// Once it is spent, new states are incomplete.
    budget: usize,
}

impl<'a> Runner<'a> {
    fn new(program: &'a Program, alphabet: &'a Alphabet, cache: &'a mut Cache, budget: usize) -> Self {
        let mut runner = Self { program, alphabet, cache, budget };
        if runner.cache.states.is_empty() {
            runner.fill_empty_cache();
        }
        runner
    }

    fn fill_empty_cache(&mut self) {
        self.intern(Vec::new());
        self.cache.start =
            self.close(self.program.starts().iter().map(|&step| Thread { step, forbidden: DEAD }).collect());
    }

    fn read(&mut self, mut state: StateId, classes: impl Iterator<Item = usize>) -> StateId {
        let width = self.alphabet.firsts.len();
        for class in classes {
            state = match self.cache.transitions[state as usize * width + class] {
                DEAD => return DEAD,
                UNKNOWN => {
                    let state = self.make_room(state);
                    self.advance(state, class)
                }
                known => known,
            };
        }
        state
    }

    /// Empties the cache if it is full, and returns the id that `state` has afterwards.
    fn make_room(&mut self, state: StateId) -> StateId {
        if self.cache.size < CACHE_CAPACITY {
            return state;
        }
        let old = std::mem::take(self.cache);
        self.fill_empty_cache();
        self.import(&old, state)
    }

    fn import(&mut self, old: &Cache, state: StateId) -> StateId {
        let threads = old.states[state as usize].threads.iter();
        let imported =
            threads.map(|thread| Thread { forbidden: self.import(old, thread.forbidden), ..*thread }).collect();
        self.intern(imported)
    }

    fn advance(&mut self, state: StateId, class: usize) -> StateId {
        let cell = state as usize * self.alphabet.firsts.len() + class;
        if self.cache.transitions[cell] != UNKNOWN {
            return self.cache.transitions[cell];
        }
        let character = self.alphabet.firsts[class];
        let threads = self.cache.states[state as usize].threads.clone();
        self.budget = self.budget.saturating_sub(threads.len() + 1);
        let mut moved = Vec::new();
        for thread in threads {
            let step = match *self.program.step(thread.step) {
                Step::Character { set, next } if self.program.set_contains(set, character) => next,
                Step::AcceptRest => thread.step,
                _ => continue,
            };
            moved.push(Thread { step, forbidden: self.advance(thread.forbidden, class) });
        }
        let next = self.close(moved);
        self.cache.transitions[cell] = next;
        next
    }

    /// The state of these threads, once each has taken all the steps that consume nothing.
    fn close(&mut self, mut pending: Vec<Thread>) -> StateId {
        let (mut seen, mut threads) = (HashSet::new(), Vec::new());
        while let Some(thread) = pending.pop().filter(|_| self.budget > 0) {
            self.budget -= 1;
            if !seen.insert(thread) || self.matches_whatever_follows(thread.forbidden) {
                continue;
            }
            match self.program.step(thread.step) {
                Step::Split(steps) => pending.extend(steps.iter().map(|&step| Thread { step, ..thread })),
                &Step::Unless { forbidden, next } => {
                    let mut both = self.cache.states[thread.forbidden as usize].threads.clone();
                    both.push(Thread { step: forbidden, forbidden: DEAD });
                    pending.push(Thread { step: next, forbidden: self.close(both) });
                }
                _ => threads.push(thread),
            }
        }
        self.intern(threads)
    }

    fn matches_whatever_follows(&self, state: StateId) -> bool {
        let mut threads = self.cache.states[state as usize].threads.iter();
        threads.any(|thread| thread.forbidden == DEAD && matches!(self.program.step(thread.step), Step::AcceptRest))
    }

    fn intern(&mut self, mut threads: Vec<Thread>) -> StateId {
        threads.sort_unstable();
        if let Some(&known) = self.cache.ids.get(&threads) {
            return known;
        }
        let (id, width) = (self.cache.states.len() as StateId, self.alphabet.firsts.len());
        let outcome = self.outcome_of(&threads);
        self.cache.size += threads.len() + width;
        self.cache.transitions.extend(std::iter::repeat_n(if id == DEAD { DEAD } else { UNKNOWN }, width));
        self.cache.ids.insert(threads.clone(), id);
        self.cache.states.push(State { threads, outcome });
        id
    }

    fn outcome_of(&self, threads: &[Thread]) -> Outcome {
        let mut outcome = Outcome::default();
        for thread in threads {
            let rule = self.program.rule_of(thread.step);
            if matches!(self.program.step(thread.step), Step::Character { .. }) {
                outcome.alive.push(rule);
                if thread.forbidden == DEAD && self.program.is_catch_all(thread.step) {
                    outcome.catching_all.push(rule);
                }
            } else if self.cache.states[thread.forbidden as usize].outcome.matching.is_empty() {
                outcome.matching.push(rule);
            }
        }
        // Steps are numbered in the order of their rules, so the lists are sorted already.
        outcome.matching.dedup();
        outcome.alive.dedup();
        outcome
    }
}
