//! Makes multigrid or the best factor that the limits allow, and keeps what can be used again.

mod reading;
mod reasons;

use exapen_core::Pattern;
use exapen_core::internal::Threads;

use crate::choice::{Choice, Purpose};
use crate::diagonal::Diagonal;
use crate::incomplete::Incomplete;
use crate::ldl::{Complete, Refusal, Saddle};
use crate::multigrid::Multigrid;
use crate::probe::Vectors;
use crate::{Factor, Limits};
use reading::Reading;
use reasons::{FILL, INCOMPLETE, MULTIGRID, NO_HESSIAN, NOT_FINITE, UNREAD};

/// The bytes for each variable and constraint that are set aside for probes and the diagonal.
const RESERVED_BYTES: usize = 48;

/// The outcome of a symbolic analysis, kept while the patterns stay the same.
#[derive(Debug, Default)]
struct Analysed<T> {
    versions: Option<[u64; 2]>,
    value: Option<T>,
}

impl<T> Analysed<T> {
    fn get(&mut self, versions: [u64; 2], analyse: impl FnOnce() -> Option<T>) -> Option<&mut T> {
        if self.versions.replace(versions) != Some(versions) {
            self.value = None;
            self.value = analyse();
        }
        self.value.as_mut()
    }
}

/// Which factor the solves use.
#[derive(Clone, Copy, Debug, Default)]
enum Active {
    #[default]
    Nothing,
    Complete {
        with_hessian: bool,
    },
    Multigrid,
    Incomplete,
    Diagonal,
}

/// A preconditioner for K = [H + diag(d), Jᵀ; J, −diag(e)], made from what a [`Source`](crate::Source) offers.
///
/// Once the patterns are known and the workspace has grown to fit the pivots, loading,
/// factorizing and solving allocate nothing.
///
/// ```
/// use exapen_core::Error;
/// use exapen_sparse::{Automatic, Factor, Limits, Source};
///
/// /// The constraint x₁ + x₂ = 2, by products alone.
/// struct Sum;
/// impl Source for Sum {
///     fn jacobian_product(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), Error> {
///         Ok(out.fill(v[0] + v[1]))
///     }
///     fn jacobian_transpose_product(&mut self, w: &[f64], out: &mut [f64]) -> Result<(), Error> {
///         Ok(out.fill(w[0]))
///     }
///     fn hessian_product(&mut self, _: &[f64], out: &mut [f64]) -> Result<(), Error> {
///         Ok(out.fill(0.0))
///     }
/// }
///
/// let mut automatic = Automatic::default();
/// automatic.begin(2, 1, Limits::default());
/// automatic.load_jacobian(&mut Sum)?;
/// let factor = automatic.factorize(false, &[1.0, 1.0], &[0.0]);
/// assert_eq!(factor, Factor::Complete { definite: true });
/// let (mut x, mut y) = ([0.0, 0.0], [2.0]);
/// automatic.solve(&mut x, &mut y);
/// assert_eq!((x, y), ([1.0, 1.0], [-1.0]));
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Default)]
pub struct Automatic {
    n: usize,
    m: usize,
    limits: Limits,
    /// The threads that share the work. No result depends on them.
    pub threads: Threads,
    loads: u64,
    vectors: Vectors,
    jacobian: Reading,
    hessian: Reading,
    /// Without the Hessian, and with it.
    complete: [Analysed<Complete>; 2],
    incomplete: Analysed<Incomplete>,
    diagonal: Diagonal,
    choice: Choice,
    /// Multigrid has been offered the Jacobian that was loaded last.
    offered: bool,
    /// The random products that have measured what a block leaves out.
    remainders: u64,
    active: Active,
    fallback: Option<&'static str>,
}

impl Automatic {
    /// Starts a solve with `n` variables and `m` constraints. If these and the limits are as
    /// before, the patterns and their analysis are kept, and verified at the next load.
    pub fn begin(&mut self, n: usize, m: usize, limits: Limits) {
        if (n, m, limits) != (self.n, self.m, self.limits) {
            *self = Self { n, m, limits, threads: self.threads.clone(), ..Self::default() };
        }
        for reading in [&mut self.jacobian, &mut self.hessian] {
            reading.recovered.restart();
            (reading.current, reading.failure, reading.abandoned) = (false, None, false);
        }
        self.complete.iter_mut().flat_map(|c| &mut c.value).for_each(Complete::restart);
        self.incomplete.value.iter_mut().for_each(Incomplete::restart);
        self.diagonal.forget_estimate();
        self.choice.restart();
        self.remainders = 0;
        (self.loads, self.active, self.fallback) = (0, Active::Nothing, None);
    }

    /// Makes multigrid the preconditioner for these diagonals, which are as in
    /// [`factorize`](Self::factorize) without H, if it contracts and promises less work than a factor
    /// does for this `purpose`. Returns whether it did.
    pub fn choose_multigrid(&mut self, purpose: Purpose, diagonal: &[f64], e: &[f64]) -> bool {
        let bytes = self.spare() + self.choice.multigrid.as_ref().map_or(0, Multigrid::bytes);
        let Some(jacobian) = self.jacobian.matrix() else { return false };
        let (saddle, new) = (Saddle { jacobian, hessian: None, diagonal, e }, !self.offered);
        self.offered = true;
        let chosen = self.choice.prepare(
            &self.threads,
            &saddle,
            (new, self.jacobian.recovered.version),
            purpose,
            bytes,
        );
        if chosen {
            (self.active, self.fallback, self.incomplete) =
                (Active::Multigrid, Some(MULTIGRID), Analysed::default());
        }
        chosen
    }

    /// Whether multigrid is out of the question.
    pub fn has_chosen_factor(&self) -> bool {
        self.choice.is_factor()
    }

    /// The iterations after which a solve with multigrid is too slow.
    pub fn patience_with_multigrid(&self) -> usize {
        self.choice.patience() as usize
    }

    /// Has a factor take multigrid's place from now on. False if that has been tried.
    pub fn give_up_multigrid(&mut self) -> bool {
        self.choice.give_up()
    }

    /// Counts the iterations of a solve. Returns whether they show that multigrid, which was given
    /// up, is to be chosen again.
    pub fn spend(&mut self, iterations: usize) -> bool {
        match self.active {
            Active::Multigrid => self.choice.spend(iterations),
            Active::Incomplete | Active::Diagonal => {
                let entries = self.jacobian.matrix().map_or(0, |matrix| matrix.1.len());
                return self.choice.regret(iterations, self.costs()[2], entries);
            }
            Active::Nothing | Active::Complete { .. } => {}
        }
        false
    }

    /// Factorizes K from the matrices last loaded, with H = 0 unless `with_hessian`.
    ///
    /// `e` ≥ 0, and `diagonal` ≥ 0 (> 0 without H). An entry of +∞ holds that variable or drops
    /// that row: its entry of every solution is 0. Dependent rows act as if their e were tiny.
    /// Panics if `diagonal` and `e` do not have the lengths given to [`Self::begin`].
    pub fn factorize(&mut self, with_hessian: bool, diagonal: &[f64], e: &[f64]) -> Factor {
        assert_eq!((diagonal.len(), e.len()), (self.n, self.m), "lengths of the diagonals");
        self.active = Active::Nothing;
        [&mut self.jacobian, &mut self.hessian]
            .into_iter()
            .for_each(|reading| reading.recovered.expect_loads(self.limits.products));
        match self.factorize_complete(with_hessian, diagonal, e) {
            Ok(definite) => {
                (self.active, self.fallback) = (Active::Complete { with_hessian }, None);
                return Factor::Complete { definite };
            }
            Err(reason) => self.fallback = Some(reason),
        }
        if with_hessian {
            return Factor::TooLarge;
        }
        self.active = Active::Diagonal;
        let Some(jacobian) = self.jacobian.matrix() else {
            self.diagonal.factorize_estimate(diagonal, e);
            return Factor::Diagonal;
        };
        let saddle = Saddle { jacobian, hessian: None, diagonal, e };
        self.diagonal.factorize(&saddle);
        if self.fallback == Some(FILL) {
            let bytes = self.spare() + self.incomplete.value.as_ref().map_or(0, Incomplete::bytes);
            let versions = [self.jacobian.recovered.version, 0];
            let factor = self.incomplete.get(versions, || Incomplete::analyse(jacobian.0, bytes));
            if factor.is_some_and(|factor| factor.factorize(&saddle, self.diagonal.inverse())) {
                (self.active, self.fallback) = (Active::Incomplete, Some(INCOMPLETE));
                return Factor::Incomplete;
            }
        }
        Factor::Diagonal
    }

    fn factorize_complete(
        &mut self,
        with_hessian: bool,
        diagonal: &[f64],
        e: &[f64],
    ) -> Result<bool, &'static str> {
        let jacobian = self.jacobian.matrix().ok_or(self.jacobian.failure.unwrap_or(UNREAD))?;
        let hessian = with_hessian.then(|| self.hessian.matrix().ok_or(NO_HESSIAN)).transpose()?;
        let saddle = Saddle { jacobian, hessian, diagonal, e };
        let hessian_version = if with_hessian { self.hessian.recovered.version } else { 0 };
        let versions = [self.jacobian.recovered.version, hessian_version];
        let spare = self.spare();
        let analysed = &mut self.complete[usize::from(with_hessian)];
        let bytes = spare + analysed.value.as_ref().map_or(0, Complete::bytes);
        let complete = analysed.get(versions, || Complete::analyse(&saddle, bytes)).ok_or(FILL)?;
        complete.factorize(&saddle, bytes, &self.threads).map_err(|refusal| match refusal {
            Refusal::NotFinite => NOT_FINITE,
            Refusal::TooLarge => FILL,
        })
    }

    /// (x, y) ← K⁻¹(x, y). Does nothing unless the factor is [`Factor::Complete`].
    pub fn solve(&mut self, x: &mut [f64], y: &mut [f64]) {
        self.solve_complete(x, y, false);
    }

    /// (x, y) ← (L|D|Lᵀ)⁻¹(x, y) for K = L D Lᵀ: positive definite, as MINRES needs. Does nothing
    /// unless the factor is [`Factor::Complete`].
    pub fn solve_definite(&mut self, x: &mut [f64], y: &mut [f64]) {
        self.solve_complete(x, y, true);
    }

    fn solve_complete(&mut self, x: &mut [f64], y: &mut [f64], definite: bool) {
        if let Active::Complete { with_hessian } = self.active
            && let Some(complete) = &mut self.complete[usize::from(with_hessian)].value
        {
            complete.solve(x, y, definite, &self.threads);
        }
    }

    /// r ← a positive definite approximation of (J diag(d)⁻¹ Jᵀ + diag(e))⁻¹ r, for any factor
    /// made without the Hessian.
    pub fn solve_schur(&mut self, r: &mut [f64]) {
        match self.active {
            Active::Nothing => {}
            Active::Complete { .. } => {
                r.iter_mut().for_each(|r| *r = -*r);
                self.solve(&mut [], r);
            }
            Active::Multigrid => self
                .choice
                .multigrid
                .iter_mut()
                .for_each(|multigrid| multigrid.solve_schur(&self.threads, r)),
            Active::Incomplete => self.incomplete.value.iter().for_each(|factor| factor.solve(r)),
            Active::Diagonal => {
                r.iter_mut().zip(self.diagonal.inverse()).for_each(|(r, d)| *r *= d)
            }
        }
    }

    /// After a preparation for [`Purpose::States`]: x ← A⁻¹·y, or y ← A⁻ᵀ·x if `transposed`. The other
    /// vector is overwritten. Returns `false` if there is neither multigrid nor a complete factor.
    pub fn solve_states(&mut self, transposed: bool, x: &mut [f64], y: &mut [f64]) -> bool {
        match (self.active, &mut self.choice.multigrid) {
            (Active::Multigrid, Some(multigrid)) => {
                multigrid.solve_states(&self.threads, transposed, [x, y])
            }
            (Active::Complete { .. }, _) => {
                if transposed {
                    y.fill(0.0)
                } else {
                    x.fill(0.0)
                }
                self.solve(x, y);
            }
            _ => return false,
        }
        true
    }

    /// The rough cost of loading J and factorizing again, in units of a solve and two products.
    pub fn refresh_cost(&self) -> f64 {
        let [refresh, _, iteration] = self.costs();
        refresh / iteration
    }

    /// The same for new diagonals alone.
    pub fn update_cost(&self) -> f64 {
        let [_, update, iteration] = self.costs();
        update / iteration
    }

    /// Whether J has to be read a line at a time.
    pub fn is_dense(&self) -> bool {
        self.jacobian.recovered.dense
    }

    /// The work of a refresh, of an update and of an iteration.
    fn costs(&self) -> [f64; 3] {
        let Some((pattern, _)) = self.jacobian.matrix() else {
            return [Diagonal::COST as f64, 0.0, 2.0];
        };
        let product = (pattern.entries() + self.n + self.m + 1) as f64;
        let loading = self.jacobian.recovered.cost as f64 * product;
        let costs = match (self.active, &self.choice.multigrid) {
            (Active::Multigrid, Some(multigrid)) => {
                return [
                    loading + multigrid.setup_work(),
                    product,
                    multigrid.work() + 2.0 * product,
                ];
            }
            (Active::Complete { with_hessian }, _) => {
                self.complete[usize::from(with_hessian)].value.as_ref().map(Complete::costs)
            }
            (Active::Incomplete, _) => self.incomplete.value.as_ref().map(Incomplete::costs),
            _ => None,
        };
        let (factorization, solve) = costs.unwrap_or((product, 0.0));
        [loading + factorization, factorization, solve + 2.0 * product]
    }

    /// What is in use and why, unless it is a complete factor that was the first choice.
    pub fn fallback(&self) -> Option<&'static str> {
        let Some(dropped) = self.choice.dropped() else { return self.fallback };
        let [complete, incomplete] = reasons::in_place_of_multigrid(dropped);
        match self.active {
            Active::Complete { .. } => Some(complete),
            Active::Incomplete => Some(incomplete),
            _ => self.fallback,
        }
    }

    /// The memory held now.
    pub fn bytes(&self) -> usize {
        self.matrix_bytes() + self.vectors.bytes() + self.diagonal.bytes()
    }

    fn matrix_bytes(&self) -> usize {
        let complete: usize =
            self.complete.iter().flat_map(|c| &c.value).map(Complete::bytes).sum();
        let incomplete = self.incomplete.value.as_ref().map_or(0, Incomplete::bytes);
        let multigrid = self.choice.multigrid.as_ref().map_or(0, Multigrid::bytes);
        complete
            + incomplete
            + multigrid
            + self.jacobian.recovered.bytes()
            + self.hessian.recovered.bytes()
    }

    /// The memory that matrices and factors may still take.
    fn spare(&self) -> usize {
        self.limits.bytes.saturating_sub(self.matrix_bytes() + RESERVED_BYTES * (self.n + self.m))
    }

    /// The Jacobian as last loaded, unless it was not recovered.
    pub fn jacobian(&self) -> Option<(&Pattern, &[f64])> {
        self.jacobian.matrix()
    }
}
