//! Whether multigrid or a factor is to be used, by counts of work: entries of a sparse product.
//!
//! No clock is read, so a solve is reproducible. Multigrid is tried where a factor promises to cost
//! more, and stays until it has lost as much as the change to a factor costs.

use exapen_core::internal::Threads;

use crate::ldl::Saddle;
use crate::multigrid::{Multigrid, States, Unsuited};

/// The work of a factorization over the cube of a mesh's separator, and the factor's entries: over its
/// square, and for each row and each doubling of the separator. They fit grids in two and three dimensions.
const FACTORIZATION: f64 = 20.0;
const ENTRIES_PER_SQUARE: f64 = 40.0;
const ENTRIES_PER_ROW: f64 = 25.0;

/// The work of multigrid's solve for each entry of J, before it is known.
const CYCLES_PER_ENTRY: f64 = 25.0;

/// The work of a Krylov iteration for each entry of J, beside its preconditioner. Code without a matrix
/// works out the coefficients anew in both products, and the solver makes some twenty passes over vectors.
const ITERATION_PER_ENTRY: f64 = 20.0;

/// Multigrid comes back once a solve without it has cost this many times its longest.
const MARGIN: f64 = 3.0;

/// The iterations of a solve with multigrid that are always allowed, and those after which even an
/// incomplete factor is worth a try.
const PATIENCE: [f64; 2] = [40.0, 400.0];

/// What the solves are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// Quasi-Newton steps.
    Pairs,
    /// Newton's steps. A factor has the Hessian in it, but multigrid is nested in two iterations.
    Newton,
    /// Solves with the square block of J whose rows and columns have finite diagonals.
    States,
}

impl Purpose {
    /// The solves for one matrix with a factor, and with multigrid.
    fn solves(self) -> [f64; 2] {
        if self == Self::Newton { [3.0, 800.0] } else { [15.0, 15.0] }
    }
}

/// Why multigrid is not in use, though a factor is costly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dropped {
    Unsuited(Unsuited),
    Slow,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Stage {
    #[default]
    Undecided,
    Factor(Option<Dropped>),
    /// Multigrid, while it is the cheaper.
    OnTrial,
    /// Multigrid, since what took its place was worse.
    Kept,
}

#[derive(Debug, Default)]
pub(crate) struct Choice {
    stage: Stage,
    /// The version of J's pattern, and the width of its separator. Later solves keep it.
    width: Option<(u64, f64)>,
    pub multigrid: Option<Multigrid>,
    /// The work of one matrix with a factor, as predicted, and whether that would fit.
    factor: f64,
    fits: bool,
    /// The work of one of multigrid's iterations, of its longest solve, and of all beyond the factor's.
    iteration: f64,
    longest: f64,
    loss: f64,
}

impl Choice {
    /// Starts another solve.
    pub fn restart(&mut self) {
        *self = Self { width: self.width, ..Self::default() };
    }

    /// Readies multigrid for `saddle`, within `bytes`, unless a factor is the better choice. Its
    /// levels are kept unless J, whose pattern has this `version`, is `new`.
    pub fn prepare(
        &mut self,
        threads: &Threads,
        saddle: &Saddle,
        (new, version): (bool, u64),
        purpose: Purpose,
        bytes: usize,
    ) -> bool {
        self.loss = (self.loss - self.factor).max(0.0);
        // The analysis of a factor costs less than one matrix with it.
        if self.stage == Stage::OnTrial && self.fits && self.loss > self.factor {
            self.give_up();
        }
        if self.is_factor() {
            return false;
        }
        if let Some(multigrid) = self.multigrid.as_mut().filter(|_| !new) {
            multigrid.shift(threads, saddle);
            return true;
        }
        self.multigrid = None;
        let (given, entries) = (purpose == Purpose::States, saddle.jacobian.1.len() as f64);
        let mut states = None;
        if self.stage == Stage::Undecided {
            let width = match self.width {
                Some((known, width)) if known == version => width,
                _ => states.insert(States::find(saddle, given)).width(saddle.jacobian) as f64,
            };
            self.width = Some((version, width));
            let [direct, nested] = purpose.solves();
            let rows = saddle.e.len() as f64;
            let fill =
                ENTRIES_PER_SQUARE * width * width + ENTRIES_PER_ROW * rows * (width + 1.0).log2();
            let dense = FACTORIZATION * width.powi(3);
            self.factor = dense + direct * (2.0 * fill + ITERATION_PER_ENTRY * entries);
            self.fits = 8.0 * fill <= bytes as f64;
            // Without a wide separator, it is not the states' block that makes a factor costly.
            if dense <= nested * CYCLES_PER_ENTRY * entries {
                self.stage = Stage::Factor(None);
                return false;
            }
            self.stage = Stage::OnTrial;
        }
        let states = states.unwrap_or_else(|| States::find(saddle, given));
        if given && !states.covers(saddle.e) {
            self.stage = Stage::Factor(None);
            return false;
        }
        match Multigrid::new(threads, (saddle.jacobian, states), bytes, |new| {
            new.shift(threads, saddle)
        }) {
            Ok(multigrid) => {
                self.iteration = multigrid.work() + ITERATION_PER_ENTRY * entries;
                self.multigrid = Some(multigrid);
            }
            Err(reason) => self.stage = Stage::Factor(Some(Dropped::Unsuited(reason))),
        }
        self.multigrid.is_some()
    }

    /// The iterations after which a solve with multigrid should stop, for a factor to take over: it
    /// has then cost as much as this matrix would with a factor, and the change.
    pub fn patience(&self) -> f64 {
        let left = 2.0 * self.factor - self.loss;
        let affordable = if self.fits { left / self.iteration + 1.0 } else { f64::MAX };
        if self.stage == Stage::OnTrial {
            affordable.clamp(PATIENCE[0], PATIENCE[1])
        } else {
            f64::MAX
        }
    }

    /// Counts a solve with multigrid.
    pub fn spend(&mut self, iterations: usize) {
        let work = iterations as f64 * self.iteration;
        (self.longest, self.loss) = (self.longest.max(work), self.loss + work);
    }

    /// Counts a solve with less than a complete factor, each of whose `iterations` took the work of
    /// `solve`. Returns whether multigrid is to come back, since its longest solve took far less.
    pub fn regret(&mut self, iterations: usize, solve: f64, entries: usize) -> bool {
        let work = iterations as f64 * (solve + ITERATION_PER_ENTRY * entries as f64);
        let returns =
            self.stage == Stage::Factor(Some(Dropped::Slow)) && work > MARGIN * self.longest;
        if returns {
            self.stage = Stage::Kept;
        }
        returns
    }

    /// Drops multigrid for being slow. Returns whether it was on trial.
    pub fn give_up(&mut self) -> bool {
        let on_trial = self.stage == Stage::OnTrial;
        if on_trial {
            (self.stage, self.multigrid) = (Stage::Factor(Some(Dropped::Slow)), None);
        }
        on_trial
    }

    pub fn is_factor(&self) -> bool {
        matches!(self.stage, Stage::Factor(_))
    }

    pub fn dropped(&self) -> Option<Dropped> {
        if let Stage::Factor(reason) = self.stage { reason } else { None }
    }
}
