//! The Hessian of the Lagrangian as a sparse lower triangle.
//!
//! It is the sum, over all nodes φ(a, b), of the node's adjoint times
//! φₐₐ ∇a∇aᵀ + φₐᵦ (∇a∇bᵀ + ∇b∇aᵀ) + φᵦᵦ ∇b∇bᵀ. Sums add no term of their own, so a function falls
//! into its small elements by itself. The weights of all terms ∇a∇aᵀ with parallel gradients are
//! gathered first, so a shared subexpression costs one outer product.

use exapen::Pattern;

use super::gradients::{Gradients, work_limit};
use super::{Slot, Tape, times};

/// A matrix may always have this many entries, those of a dense triangle of 2,000 variables. A
/// larger one that is not sparse either would cost more to factorize than it saves.
const FREE_ENTRIES: usize = 1 << 21;

/// Beyond that it may have this many for each multiplication of a sweep. A product by the tape
/// costs about as much as one with a matrix of that size.
const ENTRIES_PER_OPERATION: usize = 4;

/// One outer product of gradients.
#[derive(Clone, Copy, Debug)]
enum Block {
    /// ∇a∇aᵀ for this slot a.
    Square(Slot),
    /// ∇a∇bᵀ + ∇b∇aᵀ for the operands of the node in this slot.
    Mixed(Slot),
}

impl Block {
    #[inline(always)]
    fn factors(self, tape: &Tape) -> [usize; 2] {
        match self {
            Self::Square(slot) => [slot as usize; 2],
            Self::Mixed(slot) => tape.operand_pair(tape.node(slot as usize)),
        }
    }

    /// The number of calls that [`for_each_pair`](Self::for_each_pair) makes.
    fn pairs(self, tape: &Tape, gradients: &Gradients) -> usize {
        let [a, b] = self.factors(tape).map(|slot| gradients.entries(slot).len());
        match self {
            Self::Square(_) => a.saturating_mul(a + 1) / 2,
            Self::Mixed(_) => a.saturating_mul(b),
        }
    }

    /// Visits the pairs of gradient entries whose products make up the lower triangle.
    #[inline(always)]
    fn for_each_pair(
        self,
        tape: &Tape,
        gradients: &Gradients,
        mut visit: impl FnMut(usize, usize),
    ) {
        let [a, b] = self.factors(tape).map(|slot| gradients.entries(slot));
        if b.is_empty() {
            return;
        }
        for p in a {
            let end = if let Self::Square(_) = self { p + 1 } else { b.end };
            (b.start..end).for_each(|q| visit(p, q));
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Hessian {
    pub pattern: Pattern,
    pub values: Vec<f64>,
    gradients: Gradients,
    blocks: Vec<Block>,
    /// The entry that each pair of each block adds to.
    targets: Vec<u32>,
    /// By slot a: the weight of ∇a∇aᵀ.
    curvatures: Vec<f64>,
}

impl Hessian {
    /// Finds the pattern, unless the matrix is too dense or too much work.
    pub fn new(tape: &Tape) -> Option<Self> {
        let blocks = find_blocks(tape);
        let mut wanted = vec![false; tape.slots()];
        blocks.iter().flat_map(|block| block.factors(tape)).for_each(|slot| wanted[slot] = true);
        let gradients = Gradients::new(tape, wanted)?;

        let max_entries = FREE_ENTRIES + ENTRIES_PER_OPERATION * tape.size();
        let sizes = blocks.iter().map(|block| block.pairs(tape, &gradients));
        if sizes.clone().any(|pairs| pairs > max_entries)
            || sizes.fold(0, usize::saturating_add) > work_limit(tape)
        {
            return None;
        }
        let (pattern, targets) = place_pairs(tape, &gradients, &blocks);
        (pattern.entries() <= max_entries).then(|| Self {
            values: vec![0.0; pattern.entries()],
            curvatures: vec![0.0; tape.slots()],
            pattern,
            gradients,
            blocks,
            targets,
        })
    }

    /// Whether a product with the matrix is faster than one by the tape.
    pub fn beats(&self, tape: &Tape) -> bool {
        self.values.len() <= ENTRIES_PER_OPERATION * tape.size()
    }

    /// Computes the entries at the tape's point of linearization, from the Lagrangian's `adjoints`.
    pub fn update(&mut self, tape: &Tape, adjoints: &[f64]) {
        self.gradients.update(tape);
        self.gather_curvatures(tape, adjoints);
        self.values.fill(0.0);
        let gradients = &self.gradients;
        let mut next = 0;
        for &block in &self.blocks {
            let (weight, diagonal) = match block {
                Block::Square(slot) => (self.curvatures[slot as usize], 1.0),
                Block::Mixed(slot) => {
                    let slot = slot as usize;
                    let [a, b] = block.factors(tape).map(|slot| gradients.scale(slot));
                    let mixed = times(adjoints[slot], tape.mixed[slot - tape.variables]);
                    (times(mixed, times(a, b)), 2.0)
                }
            };
            block.for_each_pair(tape, gradients, |p, q| {
                let term = times(times(weight, gradients.values[p]), gradients.values[q]);
                let copies =
                    if gradients.columns[p] == gradients.columns[q] { diagonal } else { 1.0 };
                self.values[self.targets[next] as usize] += copies * term;
                next += 1;
            });
        }
    }

    fn gather_curvatures(&mut self, tape: &Tape, adjoints: &[f64]) {
        let curvatures = &mut self.curvatures;
        curvatures.fill(0.0);
        for (slot, node) in tape.numbered().rev() {
            if let [operand] = tape.operands[node.edges()] {
                let (first, second) =
                    (tape.first[node.start as usize], tape.second[node.start as usize]);
                curvatures[operand as usize] +=
                    times(adjoints[slot], second) + times(times(curvatures[slot], first), first);
            } else if node.operator.is_mixed() {
                for (operand, edge) in tape.operand_pair(node).into_iter().zip(node.edges()) {
                    curvatures[operand] += times(adjoints[slot], tape.second[edge]);
                }
            }
        }
    }

    pub fn product(&self, v: &[f64], out: &mut [f64]) {
        // Row i only adds to earlier entries of `out`, which are set by then.
        for (i, &along) in v.iter().enumerate() {
            let mut sum = 0.0;
            for (&j, &value) in self.pattern.row(i).iter().zip(&self.values[self.pattern.span(i)]) {
                sum += times(value, v[j]);
                out[j] += times(value, along);
            }
            out[i] = sum;
        }
    }
}

/// The outer products whose weight can be nonzero.
fn find_blocks(tape: &Tape) -> Vec<Block> {
    let mut used = vec![false; tape.slots()];
    used[tape.objective()..].fill(true);
    tape.mark_operands(&mut used);
    let mut curved = vec![false; tape.slots()];
    let mut blocks = Vec::new();
    for (slot, node) in tape.numbered().rev().filter(|&(slot, _)| used[slot]) {
        let operands = &tape.operands[node.smooth_edges()];
        for (k, &operand) in operands.iter().enumerate() {
            curved[operand as usize] |= node.operator.is_curved_in(k);
        }
        match *operands {
            [operand] => curved[operand as usize] |= curved[slot],
            [_, _, ..] if curved[slot] => blocks.push(Block::Square(slot as Slot)),
            _ => {}
        }
        if node.operator.is_mixed() {
            blocks.push(Block::Mixed(slot as Slot));
        }
    }
    blocks.extend((0..tape.variables).filter(|&j| curved[j]).map(|j| Block::Square(j as Slot)));
    blocks
}

/// The pattern of all blocks, and the entry of each pair in it.
fn place_pairs(tape: &Tape, gradients: &Gradients, blocks: &[Block]) -> (Pattern, Vec<u32>) {
    let n = tape.variables;
    let position = |p: usize, q: usize| {
        let (i, j) = (gradients.columns[p], gradients.columns[q]);
        (i.max(j) as usize, i.min(j))
    };

    // A counting sort of the pairs by row, each as its column and its number.
    let mut ends = vec![0; n + 1];
    for block in blocks {
        block.for_each_pair(tape, gradients, |p, q| ends[position(p, q).0 + 1] += 1);
    }
    (0..n).for_each(|i| ends[i + 1] += ends[i]);
    let (mut sorted, mut number) = (vec![(0, 0); ends[n]], 0u32);
    for block in blocks {
        block.for_each_pair(tape, gradients, |p, q| {
            let (i, j) = position(p, q);
            sorted[ends[i]] = (j, number);
            ends[i] += 1;
            number += 1;
        });
    }

    let (mut starts, mut columns, mut targets) = (vec![0], Vec::new(), vec![0; sorted.len()]);
    // By column: one more than its latest entry.
    let (mut latest, mut first_pair) = (vec![0; n], 0);
    for &end in &ends[..n] {
        let (pairs, start) = (&sorted[first_pair..end], columns.len());
        for &(j, _) in pairs {
            if latest[j as usize] <= start {
                latest[j as usize] = start + 1;
                columns.push(j as usize);
            }
        }
        columns[start..].sort_unstable();
        (start..columns.len()).for_each(|entry| latest[columns[entry]] = entry + 1);
        for &(j, number) in pairs {
            targets[number as usize] = (latest[j as usize] - 1) as u32;
        }
        starts.push(columns.len());
        first_pair = end;
    }
    (Pattern::from_rows(n, starts, columns).expect("rows are sorted"), targets)
}
