//! One child process, with a time limit.

use std::io::{self, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::Supervisor;

/// How often the child is looked at. It times itself, so this adds to no figure.
const POLL: Duration = Duration::from_millis(10);

/// How long a launcher has to take its ranks down, and a dead child's pipes to close.
const GRACE: Duration = Duration::from_secs(3);

/// Bytes kept from the end of each stream. The record, or the error, comes last.
const KEPT: usize = 1 << 16;

pub(super) enum Ending {
    Exited { status: ExitStatus, stdout: String, stderr: String },
    TimedOut,
    Interrupted,
}

pub(super) fn run(
    command: &mut Command,
    limit: Duration,
    supervisor: &dyn Supervisor,
) -> io::Result<Ending> {
    let mut child =
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    let (stdout, stderr) = (child.stdout.take().map(Tail::of), child.stderr.take().map(Tail::of));
    let started = Instant::now();
    let status = loop {
        match child.try_wait()? {
            Some(status) => break status,
            None if supervisor.is_interrupted() => return end(child).map(|()| Ending::Interrupted),
            None if started.elapsed() > limit => return end(child).map(|()| Ending::TimedOut),
            None => thread::sleep(POLL),
        }
    };
    let [stdout, stderr] = [stdout, stderr].map(|tail| tail.map(Tail::text).unwrap_or_default());
    // Ctrl-C reaches the child too, and that death is no result.
    if !status.success() && supervisor.is_interrupted() {
        return Ok(Ending::Interrupted);
    }
    Ok(Ending::Exited { status, stdout, stderr })
}

/// Asks before it kills, because a killed `mpirun` leaves its ranks running.
fn end(mut child: Child) -> io::Result<()> {
    let request = format!("kill -TERM {}", child.id());
    if Command::new("sh").args(["-c", &request]).output().is_ok() {
        wait_until(|| !matches!(child.try_wait(), Ok(None)));
    }
    child.kill()?;
    child.wait().map(drop)
}

fn wait_until(mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() && started.elapsed() < GRACE {
        thread::sleep(POLL);
    }
}

/// The end of a stream, which is drained so that a talkative child never blocks.
struct Tail {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
}

impl Tail {
    fn of(mut stream: impl Read + Send + 'static) -> Self {
        let bytes = Arc::new(Mutex::new(Vec::new()));
        let shared = Arc::clone(&bytes);
        let reader = thread::spawn(move || {
            let mut buffer = vec![0; KEPT];
            while let Ok(count @ 1..) = stream.read(&mut buffer) {
                let mut bytes = shared.lock().unwrap_or_else(PoisonError::into_inner);
                bytes.extend_from_slice(&buffer[..count]);
                let excess = bytes.len().saturating_sub(KEPT);
                bytes.drain(..excess);
            }
        });
        Self { bytes, reader }
    }

    fn text(self) -> String {
        wait_until(|| self.reader.is_finished());
        String::from_utf8_lossy(&self.bytes.lock().unwrap_or_else(PoisonError::into_inner)).into()
    }
}
