//! Where a study's progress goes, and what interrupts it.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};

use signal_hook::consts::{SIGINT, SIGTERM};

/// Whoever watches a study.
pub trait Supervisor {
    /// Shows a line of progress, or a part of one.
    fn progress(&self, text: &str);

    /// Whether the study is to end now. Once true, it stays so.
    fn is_interrupted(&self) -> bool;
}

/// Shows progress on standard error, and catches Ctrl-C and SIGTERM while it lives. Afterwards they
/// end the process, as usual.
pub struct Terminal {
    stop: Arc<AtomicBool>,
    idle: Arc<AtomicBool>,
}

impl Terminal {
    /// Starts to catch the signals.
    pub fn catch_signals() -> io::Result<Self> {
        // A handler cannot be taken back, so all studies of a process share one.
        static FLAGS: Mutex<Option<[Arc<AtomicBool>; 2]>> = Mutex::new(None);
        let mut flags = FLAGS.lock().unwrap_or_else(PoisonError::into_inner);
        let [stop, idle] = flags.clone().unwrap_or_default();
        if flags.is_none() {
            for signal in [SIGINT, SIGTERM] {
                signal_hook::flag::register_conditional_default(signal, idle.clone())?;
                signal_hook::flag::register(signal, stop.clone())?;
            }
            *flags = Some([stop.clone(), idle.clone()]);
        }
        stop.store(false, SeqCst);
        idle.store(false, SeqCst);
        Ok(Self { stop, idle })
    }
}

impl Supervisor for Terminal {
    /// A closed terminal is no reason to lose a study.
    fn progress(&self, text: &str) {
        let _ = io::stderr().write_all(text.as_bytes());
    }

    fn is_interrupted(&self) -> bool {
        self.stop.load(SeqCst)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.idle.store(true, SeqCst);
    }
}
