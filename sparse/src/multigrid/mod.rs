//! Algebraic multigrid on the states' block of J = [A B].
//!
//! ```text
//! J D Jᵀ + E ≈ (A + S) D_y (A + S)ᵀ,   S = √(diag(B D_u Bᵀ + E) / D_y)
//! ```
//!
//! (after Pearson and Wathen, 2012), and one V-cycle stands for each inverse. Bounds enter through
//! S, which is 0 where a control is held and huge where a state is.

mod coarsening;
mod hierarchy;
mod level;
mod matrix;
mod slices;
mod states;

use exapen_core::Pattern;
use exapen_core::internal::Threads;

use crate::ldl::Saddle;
use crate::storage::{NONE, held};
use hierarchy::Hierarchy;
use matrix::update;
pub(crate) use states::States;

/// A cycle is of use if it leaves no more than this share of an error. The two of them square it.
const CONTRACTION: f64 = 0.6;

/// S is at most this many times A's largest diagonal entry, which holds a state as well as ∞ would.
const LARGEST_SHIFT: f64 = 1e10;

/// Building the levels takes about as long as this many solves.
const SETUP: f64 = 25.0;

/// Why there is no multigrid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unsuited {
    Diverges,
    /// Its coarser levels would fill in.
    Crowded,
    Memory,
}

#[derive(Debug)]
pub(crate) struct Multigrid {
    states: States,
    hierarchy: Hierarchy,
    /// Each row's place in the hierarchy, and the factor that it has there.
    places: Vec<u32>,
    factors: Vec<f64>,
    /// 1/D_y by places, which is 0 for a row that is dropped.
    middle: Vec<f64>,
    /// The share of an error that a cycle leaves.
    pub contraction: f64,
}

impl Multigrid {
    /// A multigrid within `bytes` that contracts once it has been `shifted`.
    ///
    /// The rows first keep their sizes, which suits a conservation law on any mesh. If they are in
    /// arbitrary units that fails, and they get a unit diagonal.
    pub fn new(
        threads: &Threads,
        (jacobian, mut states): ((&Pattern, &[f64]), States),
        bytes: usize,
        shifted: impl Fn(&mut Self),
    ) -> Result<Self, Unsuited> {
        let diagonal = states.diagonal(jacobian);
        let largest = diagonal.iter().fold(f64::MIN_POSITIVE, |largest, d| d.abs().max(largest));
        let bytes = bytes.saturating_sub(states.bytes() + 40 * diagonal.len());
        let mut failure = Unsuited::Diverges;
        for keeps_sizes in [true, false] {
            let factor = |&d: &f64| 1.0 / if keeps_sizes || d == 0.0 { largest.copysign(d) } else { d };
            let factors = Vec::from_iter(diagonal.iter().map(factor));
            match Hierarchy::new(threads, states.block(threads, jacobian, &factors), bytes) {
                Ok(hierarchy) => {
                    let (mut places, middle) = (vec![0; factors.len()], vec![0.0; factors.len()]);
                    hierarchy.unknowns.iter().zip(0..).for_each(|(&i, place)| places[i as usize] = place);
                    let mut multigrid = Self { states, hierarchy, places, factors, middle, contraction: 0.0 };
                    shifted(&mut multigrid);
                    multigrid.contraction = multigrid.hierarchy.contraction(threads);
                    if std::env::var("DBG").is_ok() { eprintln!("contraction {} work {}", multigrid.contraction, multigrid.work()); } //DBG
                    if multigrid.contraction <= CONTRACTION {
                        return Ok(multigrid);
                    }
                    states = multigrid.states;
                }
                Err(Unsuited::Diverges) => {}
                Err(other) => {
                    failure = other;
                    break;
                }
            }
        }
        Err(failure)
    }

    /// Takes in the diagonals of `saddle`, whose J may have changed since the levels were built.
    pub fn shift(&mut self, threads: &Threads, saddle: &Saddle) {
let _t = crate::Tm("shift", std::time::Instant::now()); //DBG
        let Self { states, hierarchy, factors, middle, .. } = self;
        let (pattern, values) = saddle.jacobian;
        let unknowns = std::mem::take(&mut hierarchy.unknowns);
        // diag(B D_u Bᵀ + E), in the hierarchy's units.
        update(threads, (0, middle), &|place, _| {
            let i = unknowns[place] as usize;
            let entries = pattern.row(i).iter().zip(&values[pattern.span(i)]);
            let controls = entries.filter(|(j, _)| states.rows[**j] == NONE || states.of_rows[i] == NONE);
            let rest: f64 = controls.map(|(&j, value)| value * value / saddle.diagonal[j]).sum();
            (rest + saddle.e[i]) * factors[i] * factors[i]
        });
        let stiffness = |place: usize, rest: f64| {
            let state = saddle.diagonal.get(states.of_rows[unknowns[place] as usize] as usize);
            let stiffness = state.map_or(1.0 / rest, |own| own.min(LARGEST_SHIFT.powi(2) / rest));
            if stiffness.is_finite() { stiffness } else { 0.0 }
        };
        hierarchy.shift(threads, &|place| match stiffness(place, middle[place]) {
            0.0 => LARGEST_SHIFT,
            stiffness => (middle[place] * stiffness).sqrt(),
        });
        update(threads, (0, middle), &stiffness);
        hierarchy.unknowns = unknowns;
    }

    /// r ← an approximation of (J D Jᵀ + E)⁻¹·r, which is symmetric and positive semidefinite.
    pub fn solve_schur(&mut self, threads: &Threads, r: &mut [f64]) {
let _t = crate::Tm("cycles", std::time::Instant::now()); //DBG
        // Work that starts on one of the threads passes between them faster.
        let mut solve = || {
            let Self { hierarchy, places, factors, middle, .. } = self;
            let unknowns = std::mem::take(&mut hierarchy.unknowns);
            hierarchy.load(threads, &|place, _| factors[unknowns[place] as usize] * r[unknowns[place] as usize]);
            hierarchy.unknowns = unknowns;
            hierarchy.cycle(threads, false);
            hierarchy.load(threads, &|place, solved| middle[place] * solved);
            let solved = hierarchy.cycle(threads, true);
            update(threads, (0, r), &|i, _| factors[i] * solved[places[i] as usize]);
        };
        threads.both(&mut solve, &mut || ());
    }

    /// The entries that [`solve_schur`](Self::solve_schur) reads.
    pub fn work(&self) -> f64 {
        2.0 * self.hierarchy.work() as f64
    }

    /// The time to build it, in such entries.
    pub fn setup_work(&self) -> f64 {
        SETUP * self.work()
    }

    pub fn bytes(&self) -> usize {
        self.states.bytes() + self.hierarchy.bytes() + held!(self.places, self.factors, self.middle)
    }
}
