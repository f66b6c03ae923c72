//! Keeps a pool's threads awake between the pieces of a solve.
//!
//! `rayon` puts a thread to sleep within microseconds, which is less than the gaps between kernels. A
//! virtual machine then hands the core to another guest, and to wake it takes longer than most kernels
//! do. So a thread looks for work a little longer, as OpenMP's do.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use rayon::Yield;

/// How long a thread looks for work before it may sleep. That outlasts the few milliseconds for which
/// a busy host takes a core from the thread that it waits for.
const PATIENCE: Duration = Duration::from_millis(20);

/// It stops after this long in any case, since it may have interrupted a task of the host's.
const LONGEST: Duration = Duration::from_millis(200);

thread_local! {
    /// This thread is within a [`Watchers::join`], and has that to go back to.
    static IS_ENGAGED: Cell<bool> = const { Cell::new(false) };
}

/// The count of a pool's threads that are looking for work, or have been asked to.
#[derive(Debug, Default)]
pub(super) struct Watchers(Arc<AtomicUsize>);

impl Watchers {
    /// `rayon::join`, for a thread of the pool.
    pub fn join(&self, a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
        let was_engaged = IS_ENGAGED.replace(true);
        self.recruit();
        let done = AtomicBool::new(false);
        rayon::join(|| (a(), help_until(&done)), || (b(), done.store(true, Relaxed)));
        IS_ENGAGED.set(was_engaged);
    }

    /// Asks one more of the other threads to look for work, unless all do.
    fn recruit(&self) {
        let one_more = |count| (count + 1 < rayon::current_num_threads()).then_some(count + 1);
        if self.0.fetch_update(Relaxed, Relaxed, one_more).is_ok() {
            let (count, caller) = (Arc::clone(&self.0), rayon::current_thread_index());
            rayon::spawn(move || {
                if !IS_ENGAGED.get() && rayon::current_thread_index() != caller {
                    help_until(&AtomicBool::new(false));
                }
                count.fetch_sub(1, Relaxed);
            });
        }
    }
}

/// Does any work of the pool's, until `done` is set or it is time to stop.
fn help_until(done: &AtomicBool) {
    let (mut first_idle, mut idle_since) = (None, None);
    while !done.load(Relaxed) {
        if rayon::yield_now() == Some(Yield::Executed) {
            idle_since = None;
            continue;
        }
        let now = Instant::now();
        if now - *idle_since.get_or_insert(now) > PATIENCE
            || now - *first_idle.get_or_insert(now) > LONGEST
        {
            return;
        }
        thread::yield_now();
    }
}
