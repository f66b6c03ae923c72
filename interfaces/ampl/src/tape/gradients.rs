//! Sparse gradients of chosen slots, by one forward sweep whose indices are worked out in advance.

use std::ops::Range;

use super::{Slot, Tape, times};

/// A sparse derivative may always take this many multiplications: a dense Hessian of 100 variables
/// from 1,000 residuals fits, and the memory stays near 100 MB.
const FREE_WORK: usize = 1 << 23;

/// Beyond that it may take as many as this number of sweeps, so memory is linear in the file.
const SWEEPS_OF_WORK: usize = 8;

/// The most multiplications that a sparse derivative may take. Past it, products use the tape.
pub(super) fn work_limit(tape: &Tape) -> usize {
    let limit = tape.size().saturating_mul(SWEEPS_OF_WORK).saturating_add(FREE_WORK);
    limit.min(u32::MAX as usize - tape.variables)
}

/// A slot's gradient: `scale` times a run of entries. A function of one operand shares the run of
/// that operand.
#[derive(Clone, Copy, Debug, Default)]
struct Run {
    start: u32,
    end: u32,
    scale: f64,
}

impl Run {
    #[inline(always)]
    fn entries(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Debug)]
pub(super) struct Gradients {
    /// By slot.
    runs: Vec<Run>,
    /// By entry. A run's columns ascend. Entry j < n is the gradient of variable j.
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
    /// The slots to compute, in order.
    steps: Vec<Slot>,
    /// The entry that each multiplication of the sweep adds to.
    targets: Vec<u32>,
}

impl Gradients {
    /// Plans the gradients of the `wanted` slots, unless they are too much work.
    pub fn new(tape: &Tape, mut wanted: Vec<bool>) -> Option<Self> {
        tape.mark_operands(&mut wanted);
        let (n, limit) = (tape.variables as u32, work_limit(tape));
        let mut runs = Vec::with_capacity(tape.slots());
        runs.extend((0..n).map(|j| Run { start: j, end: j + 1, scale: 1.0 }));
        runs.resize(tape.slots(), Run::default());
        let mut columns: Vec<u32> = (0..n).collect();
        let (mut steps, mut targets) = (Vec::new(), Vec::new());
        // By column: its latest entry.
        let mut latest = columns.clone();
        for (slot, node) in tape.numbered().filter(|&(slot, _)| wanted[slot]) {
            if node.operator.is_step() {
                continue;
            }
            steps.push(slot as Slot);
            let operands = &tape.operands[node.edges()];
            if shares_run(tape, slot) {
                runs[slot] = runs[operands[0] as usize];
                continue;
            }
            let (start, first_target) = (columns.len(), targets.len());
            for &operand in operands {
                let entries = runs[operand as usize].entries();
                if targets.len() + entries.len() > limit {
                    return None;
                }
                for entry in entries {
                    let column = columns[entry];
                    targets.push(column);
                    if (latest[column as usize] as usize) < start {
                        latest[column as usize] = start as u32;
                        columns.push(column);
                    }
                }
            }
            columns[start..].sort_unstable();
            (start..columns.len()).for_each(|entry| latest[columns[entry] as usize] = entry as u32);
            targets[first_target..]
                .iter_mut()
                .for_each(|target| *target = latest[*target as usize]);
            runs[slot] = Run { start: start as u32, end: columns.len() as u32, scale: 1.0 };
        }
        Some(Self { runs, values: vec![1.0; columns.len()], columns, steps, targets })
    }

    /// Computes the gradients at the tape's point of linearization.
    pub fn update(&mut self, tape: &Tape) {
        let Self { runs, values, .. } = self;
        values[tape.variables..].fill(0.0);
        let mut targets = self.targets.iter();
        for slot in self.steps.iter().map(|&slot| slot as usize) {
            let shares = shares_run(tape, slot);
            for (operand, first) in tape.partials(tape.node(slot)) {
                let run = runs[operand];
                let weight = times(first, run.scale);
                if shares {
                    runs[slot].scale = weight;
                } else {
                    for (entry, &target) in run.entries().zip(&mut targets) {
                        values[target as usize] += times(weight, values[entry]);
                    }
                }
            }
        }
    }

    /// The entries that the gradient of `slot` is a multiple of.
    #[inline(always)]
    pub fn entries(&self, slot: usize) -> Range<usize> {
        self.runs[slot].entries()
    }

    /// That multiple.
    #[inline(always)]
    pub fn scale(&self, slot: usize) -> f64 {
        self.runs[slot].scale
    }
}

/// The constraints have runs of their own, which together are the Jacobian.
#[inline(always)]
fn shares_run(tape: &Tape, slot: usize) -> bool {
    tape.node(slot).edges().len() == 1 && slot < tape.rows().start
}
