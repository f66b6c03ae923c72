//! Pools of threads that outlast a `fork`.
//!
//! A child process inherits a pool but none of its threads, and work that it sent there would wait
//! forever. So a pool knows its process, and in any other one starts a successor. Nothing here takes
//! a lock, which a thread of the parent might have held at the fork.

use std::process;
use std::sync::atomic::{AtomicU32, Ordering};

use once_cell::race::OnceBox;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use super::wakefulness::Watchers;

/// A fixed number of threads, in whichever process uses it.
#[derive(Debug)]
pub struct Pool {
    count: usize,
    process: u32,
    /// None if the system refused them to a successor.
    threads: Option<ThreadPool>,
    watchers: Watchers,
    successor: OnceBox<Pool>,
}

impl Pool {
    pub(super) fn start(count: usize) -> Result<Self, ThreadPoolBuildError> {
        let threads = ThreadPoolBuilder::new().num_threads(count).build()?;
        Ok(Self::new(count, Some(threads)))
    }

    fn new(count: usize, threads: Option<ThreadPool>) -> Self {
        Self {
            count,
            process: process::id(),
            threads,
            watchers: Watchers::default(),
            successor: OnceBox::new(),
        }
    }

    fn successor(count: usize) -> Box<Self> {
        Box::new(Self::start(count).unwrap_or_else(|_| Self::new(count, None)))
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn join(&self, a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
        match &self.threads {
            // Its own threads need not ask the system for their process.
            Some(threads) if threads.current_thread_index().is_some() => self.watchers.join(a, b),
            _ if self.process != process::id() => {
                self.successor.get_or_init(|| Self::successor(self.count)).join(a, b);
            }
            Some(threads) => threads.install(|| self.watchers.join(a, b)),
            None => _ = (a(), b()),
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        if self.process != process::id() {
            // To end the threads takes their locks.
            std::mem::forget(self.threads.take());
        }
    }
}

/// The threads of the current `rayon` pool. Asking starts the global one.
pub(super) fn count_current() -> usize {
    is_current_inherited();
    rayon::current_num_threads()
}

/// Runs both on the current `rayon` pool, or on its successor.
pub(super) fn join_current(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    static SUCCESSOR: OnceBox<Pool> = OnceBox::new();
    static WATCHERS: OnceBox<Watchers> = OnceBox::new();
    match (is_current_inherited(), rayon::current_num_threads()) {
        (_, 1) => _ = (a(), b()),
        (true, count) => SUCCESSOR.get_or_init(|| Pool::successor(count)).join(a, b),
        (false, _) => rayon::scope(|_| WATCHERS.get_or_init(Box::default).join(a, b)),
    }
}

/// Whether the current pool is the global one of another process. The first process to ask is taken
/// for its owner.
fn is_current_inherited() -> bool {
    static OWNER: AtomicU32 = AtomicU32::new(0);
    rayon::current_thread_index().is_none() && {
        let own = process::id();
        let claim = OWNER.compare_exchange(0, own, Ordering::Relaxed, Ordering::Relaxed);
        claim.is_err_and(|owner| owner != own)
    }
}
