//! Signs of life for `verbose`, while one iteration takes long.

use std::time::{Duration, Instant};

use crate::Counts;

/// The longest that the table stays silent while callbacks are made.
const SILENCE: Duration = Duration::from_secs(10);

pub(crate) struct Pulse {
    /// The time and the counts at the table's last row.
    row: (Instant, Counts),
    last_line: Instant,
}

impl Pulse {
    /// Begins at a row of the table.
    pub fn new(now: Instant, counts: Counts) -> Self {
        Self { row: (now, counts), last_line: now }
    }

    /// A line on the work since the last row, if one is due.
    pub fn line(&mut self, now: Instant, counts: &Counts) -> Option<String> {
        if now - self.last_line < SILENCE {
            return None;
        }
        self.last_line = now;
        let (began, before) = &self.row;
        Some(format!(
            "     working for {} s: {} products, {} Hessian products, {} preconditioner applications, {} state solves, {} evaluations",
            (now - *began).as_secs(),
            counts.products - before.products,
            counts.hessian_products - before.hessian_products,
            counts.preconditioner_applications - before.preconditioner_applications,
            counts.state_solves - before.state_solves,
            counts.evaluations - before.evaluations,
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_long_silence_gets_one_line_on_the_work_since_the_row() {
        let (row, counts) = (Instant::now(), |products| Counts { products, ..Counts::default() });
        let mut pulse = Pulse::new(row, counts(100));
        let line = |s| pulse.line(row + Duration::from_secs(s), &counts(100 + 3 * s as usize));
        let lines = Vec::from_iter((0..30).filter_map(line));
        assert_eq!(lines.len(), 2, "{lines:?}");
        assert!(lines[1].contains("20 s: 60 products"), "{lines:?}");
    }
}
