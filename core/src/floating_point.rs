//! A foreign host's floating-point settings, which are set aside while the library works.
//!
//! The solver computes with infinities and NaN on purpose, and Rust assumes that nothing traps and
//! that rounding is to nearest. Threads inherit the settings of the thread that starts them, and all
//! of the library's are started within [`as_library`].
#![allow(unsafe_code)]

use std::cell::Cell;

thread_local! {
    /// The host's settings, during a call into the library.
    static HOST: Cell<Settings> = const { Cell::new(DEFAULT) };
}

/// Runs `work` with the default settings. Calls may nest through callbacks.
pub fn as_library<V>(work: impl FnOnce() -> V) -> V {
    /// Gives the host its settings back, after a panic too.
    struct Restore(Settings);
    impl Drop for Restore {
        fn drop(&mut self) {
            exchange(HOST.replace(self.0));
        }
    }
    let _outer = Restore(HOST.replace(exchange(DEFAULT)));
    apart(work)
}

/// Runs a callback with the host's settings, and keeps what it changes in them.
pub fn as_host<V>(callback: impl FnOnce() -> V) -> V {
    exchange(HOST.get());
    let value = apart(callback);
    HOST.set(exchange(DEFAULT));
    value
}

/// A function that gives callbacks on another of the library's threads the settings of this one's host.
pub fn share_host() -> impl Fn() + Sync {
    let (settings, caller) = (HOST.get(), std::thread::current().id());
    move || {
        if std::thread::current().id() != caller {
            HOST.set(settings);
        }
    }
}

/// Keeps the compiler from moving the arithmetic of `work` past a change of the settings.
#[inline(never)]
fn apart<V>(work: impl FnOnce() -> V) -> V {
    work()
}

/// The control register. On x86-64 it also has the flags of the exceptions that were raised.
type Settings = u64;

const DEFAULT: Settings = if cfg!(target_arch = "x86_64") { 0x1f80 } else { 0 };

/// Sets this thread's register, and returns what it was. `fesetenv` would also load the state of
/// the x87 unit, which is slow, and which Rust does not use.
#[cfg(target_arch = "x86_64")]
fn exchange(new: Settings) -> Settings {
    let mut old: Settings = 0;
    // SAFETY: both addresses are valid for the register's four bytes, and the new value is the
    // default or was read from it. No arithmetic of Rust's runs under any but the default.
    unsafe {
        std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut old, in(reg) &new, options(nostack));
    }
    old
}

#[cfg(target_arch = "aarch64")]
fn exchange(new: Settings) -> Settings {
    let old;
    // SAFETY: the new value is the default or was read from the register. No arithmetic of Rust's
    // runs under any but the default.
    unsafe {
        std::arch::asm!("mrs {}, fpcr", "msr fpcr, {}", out(reg) old, in(reg) new, options(nostack));
    }
    old
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn exchange(new: Settings) -> Settings {
    new
}
