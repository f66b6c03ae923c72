//! How a host program shows the table of `verbose`.

use std::cell::RefCell;
use std::fmt::Display;
use std::io::Write;
use std::rc::Rc;

thread_local!(static CURRENT: RefCell<Table> = RefCell::default());

type Sink = Rc<dyn Fn(&str)>;

/// The table's form, for Exapen's own interfaces. No other program may rely on it.
#[derive(Clone, Default)]
pub struct Table {
    /// The user's model maximizes the negative of the problem's objective.
    pub maximizes: bool,
    /// Takes each line, in place of standard output.
    pub sink: Option<Sink>,
}

impl Table {
    /// Runs `work`, whose solves on this thread print in this form.
    pub fn during<V>(self, work: impl FnOnce() -> V) -> V {
        struct Restore(Table);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(std::mem::take(&mut self.0));
            }
        }
        let _outer = Restore(CURRENT.replace(self));
        work()
    }
}

/// The objective with the sign of the user's model.
pub(crate) fn shown_objective(objective: f64) -> f64 {
    if CURRENT.with_borrow(|table| table.maximizes) { 0.0 - objective } else { objective }
}

/// Prints a line of the table. A closed pipe is no reason to end a solve.
pub(crate) fn print_line(line: impl Display) {
    match CURRENT.with_borrow(|table| table.sink.clone()) {
        Some(sink) => sink(&line.to_string()),
        None => drop(writeln!(std::io::stdout(), "{line}")),
    }
}
