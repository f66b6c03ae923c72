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
mod scaling;
mod slices;
mod states;

use exapen_core::Pattern;
use exapen_core::internal::Threads;

use crate::ldl::Saddle;
use crate::shared::update;
use crate::storage::{NONE, held};
use hierarchy::Hierarchy;
use scaling::Scaling;
pub(crate) use states::States;

/// The share of an error that a solve with A + S may leave. It stands for a factor of the matrix, not
/// for the matrix, so it must be far better than a preconditioner of A (Braess and Peisker, 1986).
const REMAINDER: f64 = 0.15;

/// A cycle that leaves more than the first share is built again with a thorough coarsening. If that
/// leaves more than the second, it is of no use.
const CONTRACTION: [f64; 2] = [0.3, 0.6];

/// S is at most this many times A's largest diagonal entry, which holds a state as well as ∞ would.
const LARGEST_SHIFT: f64 = 1e10;

/// Building the levels takes about as long as this many solves.
const SETUP: f64 = 25.0;

/// The bytes for each row, beside the levels.
const BYTES_PER_ROW: usize = 44;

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
    /// The row at each place of the hierarchy.
    unknowns: Vec<u32>,
    /// Each row's place, and the factor that it has there.
    places: Vec<u32>,
    factors: Vec<f64>,
    /// 1/D_y by places, which is 0 for a row that is dropped.
    middle: Vec<f64>,
}

impl Multigrid {
    /// A multigrid within `bytes` that contracts once it has been `shifted`.
    pub fn new(
        threads: &Threads,
        (jacobian, mut states): ((&Pattern, &[f64]), States),
        bytes: usize,
        shifted: impl Fn(&mut Self),
    ) -> Result<Self, Unsuited> {
        let rows = jacobian.0.rows();
        let bytes = bytes.saturating_sub(states.bytes() + BYTES_PER_ROW * rows);
        for scaling in Scaling::ALL {
            let Some(factors) = scaling.factors(jacobian, &states) else { continue };
            let (places, middle) = (vec![0; rows], vec![0.0; rows]);
            let (hierarchy, unknowns) = Default::default();
            let mut multigrid = Self { states, hierarchy, unknowns, places, factors, middle };
            for (thorough, most) in [false, true].into_iter().zip(CONTRACTION) {
                let Self { states, hierarchy, unknowns, places, factors, .. } = &mut multigrid;
                *hierarchy = Hierarchy::default();
                (*hierarchy, *unknowns) = match Hierarchy::new(
                    threads,
                    (states.block(threads, jacobian, factors), thorough),
                    bytes,
                ) {
                    Err(Unsuited::Diverges) => continue,
                    built => built?,
                };
                unknowns.iter().zip(0..).for_each(|(&i, place)| places[i as usize] = place);
                shifted(&mut multigrid);
                let contraction = multigrid.hierarchy.contraction(threads);
                if contraction <= most {
                    let cycles =
                        if thorough { (REMAINDER.ln() / contraction.ln()).ceil() } else { 1.0 };
                    multigrid.hierarchy.cycles = (cycles as usize).max(1);
                    return Ok(multigrid);
                }
                if !(contraction < 1.0) {
                    break;
                }
            }
            states = multigrid.states;
            if scaling == Scaling::Symmetric {
                break;
            }
        }
        Err(Unsuited::Diverges)
    }

    /// Takes in the diagonals of `saddle`, whose J may have changed since the levels were built.
    pub fn shift(&mut self, threads: &Threads, saddle: &Saddle) {
        let Self { states, hierarchy, unknowns, factors, middle, .. } = self;
        let (pattern, values) = saddle.jacobian;
        // diag(B D_u Bᵀ + E), in the hierarchy's units.
        update(threads, (0, middle), &|place, _| {
            let i = unknowns[place] as usize;
            let entries = pattern.row(i).iter().zip(&values[pattern.span(i)]);
            let controls =
                entries.filter(|(j, _)| states.rows[**j] == NONE || states.of_rows[i] == NONE);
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
    }

    /// r ← an approximation of (J D Jᵀ + E)⁻¹·r, which is symmetric and positive semidefinite.
    pub fn solve_schur(&mut self, threads: &Threads, r: &mut [f64]) {
        // Work that starts on one of the threads passes between them faster.
        let mut solve = || {
            let Self { hierarchy, unknowns, places, factors, middle, .. } = self;
            hierarchy.load(threads, &|place, _| {
                factors[unknowns[place] as usize] * r[unknowns[place] as usize]
            });
            hierarchy.solve(threads, false);
            hierarchy.load(threads, &|place, solved| middle[place] * solved);
            let solved = hierarchy.solve(threads, true);
            update(threads, (0, r), &|i, _| match places[i] as usize {
                place if middle[place] > 0.0 => factors[i] * solved[place],
                _ => 0.0,
            });
        };
        threads.both(&mut solve, &mut || ());
    }

    /// Approximates A⁻¹·`rows` into the states' entries of `columns`; or, if `transposed`, A⁻ᵀ times
    /// those entries into `rows`. The two are exactly each other's transpose. The shift must be 0.
    pub fn solve_states(
        &mut self,
        threads: &Threads,
        transposed: bool,
        [columns, rows]: [&mut [f64]; 2],
    ) {
        let Self { states, hierarchy, unknowns, places, factors, .. } = self;
        hierarchy.load(threads, &|place, _| match (unknowns[place] as usize, transposed) {
            (i, false) => factors[i] * rows[i],
            (i, true) => columns.get(states.of_rows[i] as usize).copied().unwrap_or(0.0),
        });
        let solved = hierarchy.solve(threads, transposed);
        let at = |i: usize| places.get(i).map_or(0.0, |&place| solved[place as usize]);
        if transposed {
            update(threads, (0, rows), &|i, _| factors[i] * at(i));
        } else {
            update(threads, (0, columns), &|j, _| at(states.rows[j] as usize));
        }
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
        self.states.bytes()
            + self.hierarchy.bytes()
            + held!(self.unknowns, self.places, self.factors, self.middle)
    }
}
