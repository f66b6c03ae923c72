//! The multifrontal LDLᵀ factorization with delayed pivots (Duff and Reid, 1983), and its solves.
//!
//! Threads take independent halves of the tree. The halves follow from the pattern and the cap on
//! memory alone, and each has its own storage, so no result depends on the threads.

use exapen_core::internal::Threads;

use super::bisection::Bisection;
use super::branch::{Attempt, Branch};
use super::parts::{Part, arrange};
use super::pivots::Breakdown;
use super::tree::Tree;
use super::workspace::Workspace;
use crate::storage::held;

/// The tree is halved this often at most. Further halves would add little to what threads can do
/// at once, which the nodes above them limit.
const MOST_HALVINGS: usize = 4;
/// Each half has its own front and waiting blocks. They may add this share to a factor's memory, or
/// these few bytes to a small one's.
const MOST_EXTRA_MEMORY: f64 = 0.3;
const NEGLIGIBLE_BYTES: usize = 4 << 20;

#[derive(Debug, Default)]
pub(super) struct Multifrontal {
    /// One for each part, in the same order.
    pub branches: Vec<Branch>,
}

impl Multifrontal {
    /// Cuts `tree` into as many parts as are worth their memory, and rearranges it to suit. `None`
    /// if even one part would need more than `bytes`, beside those proportional to the order.
    pub fn divide(tree: Tree, bytes: usize) -> Option<(Tree, Vec<Part>)> {
        let whole = vec![Part::whole(&tree)];
        let least = bytes_needed(&whole);
        let worthwhile = ((MOST_EXTRA_MEMORY * least as f64) as usize).max(NEGLIGIBLE_BYTES);
        // Half of what is left over stays free for delayed pivots.
        let extra = worthwhile.min(bytes.checked_sub(least)? / 2);
        let divided = Bisection::new(&tree).and_then(|bisection| {
            let candidates = (1..=MOST_HALVINGS).rev().map(|depth| bisection.groups(depth));
            candidates
                .take_while(|groups| groups.len() > 1)
                .map(|groups| arrange(&tree, &bisection, &groups))
                .find(|(_, parts)| bytes_needed(parts) <= least + extra)
        });
        Some(divided.unwrap_or((tree, whole)))
    }

    /// For matrices with this tree, whose constraints follow `n` variables.
    pub fn new(tree: &Tree, parts: Vec<Part>, n: usize) -> Self {
        let mut is_constraint = vec![false; tree.place.len()];
        tree.place[n..].iter().for_each(|&at| is_constraint[at as usize] = true);
        let mut branches = Vec::with_capacity(parts.len());
        branches.extend(parts.into_iter().map(|part| Branch::new(part, &is_constraint)));
        Self { branches }
    }

    /// Factorizes, allocating at most `spare` more bytes.
    pub fn factorize(&mut self, attempt: &Attempt, mut spare: usize) -> Result<(), Breakdown> {
        for branch in &mut self.branches {
            branch.reserve(&mut spare)?;
        }
        factorize(&mut self.branches, attempt, &mut spare)
    }

    /// The number of negative pivots, and whether a variable's pivot was zero.
    pub fn inertia(&self) -> (usize, bool) {
        let pivots = || self.branches.iter().map(|branch| &branch.pivots);
        (pivots().map(|pivots| pivots.negative).sum(), pivots().any(|pivots| pivots.singular))
    }

    /// x ← (L D Lᵀ)⁻¹x, with |D| for D if `definite`.
    pub fn solve(&mut self, x: &mut [f64], definite: bool, threads: &Threads) {
        forward(&mut self.branches, x, definite, threads);
        backward(&mut self.branches, x, threads);
    }

    pub fn bytes(&self) -> usize {
        held!(self.branches) + self.branches.iter().map(Branch::bytes).sum::<usize>()
    }
}

/// The bytes needed if no pivot is delayed, beside those proportional to the matrix's order.
fn bytes_needed(parts: &[Part]) -> usize {
    let each = |part: &Part| {
        size_of::<Branch>() + Branch::bytes_needed(part) + Workspace::bytes_needed(part.workspace)
    };
    parts.iter().map(each).sum()
}

/// The two halves below the last of `branches`, if it has any.
fn halves(branches: &mut [Branch]) -> Option<(&mut [Branch], &mut [Branch])> {
    let (top, below) = branches.split_last_mut()?;
    (!below.is_empty()).then(|| below.split_at_mut(top.part.first_half))
}

/// The number of places in `branches`.
fn places(branches: &[Branch]) -> usize {
    branches.iter().map(|branch| branch.part.places.len()).sum()
}

/// Calls `work` with the last of `branches`, those below it, and the workspace of the first.
fn on_top<V>(
    branches: &mut [Branch],
    work: impl FnOnce(&mut Branch, &mut [Branch], &mut Workspace) -> V,
) -> V {
    let mut workspace = std::mem::take(&mut branches[0].workspace);
    let (below, top) = branches.split_at_mut(branches.len() - 1);
    let outcome = work(&mut top[0], below, &mut workspace);
    branches[0].workspace = workspace;
    outcome
}

fn factorize(
    branches: &mut [Branch],
    attempt: &Attempt,
    spare: &mut usize,
) -> Result<(), Breakdown> {
    if let Some((first, second)) = halves(branches) {
        // Each half has its own bytes and runs to its own end, whichever is the faster.
        let (mut first_spare, mut second_spare) = (*spare / 2, *spare - *spare / 2);
        let (mut first_outcome, mut second_outcome) = (Ok(()), Ok(()));
        attempt
            .threads
            .both(&mut || first_outcome = factorize(first, attempt, &mut first_spare), &mut || {
                second_outcome = factorize(second, attempt, &mut second_spare)
            });
        *spare = first_spare + second_spare;
        first_outcome.and(second_outcome)?;
    }
    on_top(branches, |top, below, workspace| top.factorize(attempt, below, workspace, spare))
}

/// Solves with L and D, from the leaves up. `x` has the places of `branches`.
fn forward(branches: &mut [Branch], mut x: &[f64], definite: bool, threads: &Threads) {
    if let Some((first, second)) = halves(branches) {
        let (first_x, second_x);
        (first_x, x) = x.split_at(places(first));
        (second_x, x) = x.split_at(places(second));
        threads.both(&mut || forward(first, first_x, definite, threads), &mut || {
            forward(second, second_x, definite, threads)
        });
    }
    on_top(branches, |top, below, workspace| top.forward(x, definite, below, workspace));
}

/// Solves with Lᵀ, from the root down.
fn backward(branches: &mut [Branch], x: &mut [f64], threads: &Threads) {
    let (below_x, top_x) = x.split_at_mut(places(&branches[..branches.len() - 1]));
    on_top(branches, |top, below, workspace| top.backward(top_x, below, workspace));
    if let Some((first, second)) = halves(branches) {
        let (first_x, second_x) = below_x.split_at_mut(places(first));
        threads.both(&mut || backward(first, first_x, threads), &mut || {
            backward(second, second_x, threads)
        });
    }
}
