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

/// The change to a factor costs as much as this many matrices with it.
const CHANGE: f64 = 3.0;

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
        if self == Self::Newton { [3.0, 150.0] } else { [15.0, 15.0] }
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
    /// Readies multigrid for `saddle`, within `bytes`, unless a factor is the better choice. Its
    /// levels are kept unless J is `new`.
    pub fn prepare(&mut self, threads: &Threads, saddle: &Saddle, (new, purpose): (bool, Purpose), bytes: usize) -> bool {
        self.loss = (self.loss - self.factor).max(0.0);
        if self.stage == Stage::OnTrial && self.fits && self.loss > CHANGE * self.factor {
            self.give_up();
        }
        if matches!(self.stage, Stage::Factor(_)) {
            return false;
        }
        if let Some(multigrid) = self.multigrid.as_mut().filter(|_| !new) {
            multigrid.shift(threads, saddle);
            return true;
        }
        self.multigrid = None;
        let (entries, rows) = (saddle.jacobian.1.len() as f64, saddle.e.len() as f64);
        let [direct, nested] = purpose.solves();
        let predict = |width: f64| {
            let fill = ENTRIES_PER_SQUARE * width * width + ENTRIES_PER_ROW * rows * (width + 1.0).log2();
            (FACTORIZATION * width.powi(3) + direct * 2.0 * fill, 8.0 * fill <= bytes as f64)
        };
        let states = States::find(saddle, purpose == Purpose::States);
        if purpose == Purpose::States && !states.covers(saddle.e) {
            self.stage = Stage::Factor(None);
            return false;
        }
        if self.stage == Stage::Undecided {
            let width = states.width(saddle.jacobian) as f64;
            (self.factor, self.fits) = predict(width);
            if std::env::var("DBG").is_ok() { eprintln!("width {width} factor {:.1e} mg {:.1e} dense {:.1e}", self.factor, nested * CYCLES_PER_ENTRY * entries,FACTORIZATION * width.powi(3)); } //DBG
            // Without a wide separator, it is not the states' block that makes a factor costly.
            let gains = FACTORIZATION * width.powi(3) > nested * CYCLES_PER_ENTRY * entries * crate::ev("MG",1.0);
            self.stage = if gains { Stage::OnTrial } else { Stage::Factor(None) };
            if !gains {
                return false;
            }
        }
        match Multigrid::new(threads, (saddle.jacobian, states), bytes, |new| new.shift(threads, saddle)) {
            Ok(multigrid) => (self.iteration, self.multigrid) = (multigrid.work() + 2.0 * entries, Some(multigrid)),
            Err(reason) => self.stage = Stage::Factor(Some(Dropped::Unsuited(reason))),
        }
        self.multigrid.is_some()
    }

    /// The iterations after which a solve with multigrid should stop, for a factor to take over.
    pub fn patience(&self) -> f64 {
        let affordable = if self.fits { CHANGE * self.factor / self.iteration } else { f64::MAX };
        if self.stage == Stage::OnTrial { affordable.clamp(PATIENCE[0], PATIENCE[1]) } else { f64::MAX }
    }

    /// Counts a solve with multigrid.
    pub fn spend(&mut self, iterations: usize) {
        let work = iterations as f64 * self.iteration;
        (self.longest, self.loss) = (self.longest.max(work), self.loss + work);
    }

    /// Counts the `work` of a solve with less than a complete factor. Returns whether multigrid is to
    /// come back, since its longest solve took far less.
    pub fn regret(&mut self, work: f64) -> bool {
        let returns = self.stage == Stage::Factor(Some(Dropped::Slow)) && work > CHANGE * self.longest;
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

    pub fn dropped(&self) -> Option<Dropped> {
        if let Stage::Factor(reason) = self.stage { reason } else { None }
    }
}
