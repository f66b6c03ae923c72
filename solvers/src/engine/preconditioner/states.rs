//! State solves for a problem that has none of its own: multigrid or a factor, from J's entries.

use exapen_core::{Error, Scalar};
use exapen_sparse::{Automatic, Purpose};

use super::{ProblemSource, limits};
use crate::model::Context;

#[derive(Default)]
pub(in crate::engine) struct AutomaticSolves<T> {
    automatic: Automatic,
    /// The value of `Iterate::moves` when J was loaded.
    loaded: Option<usize>,
    /// The calls that a solve took at that point, and all calls beyond those since.
    fresh_calls: usize,
    excess: usize,
    /// Of lengths n and m.
    wide: [Vec<f64>; 2],
    buffers: [Vec<T>; 2],
}

impl<T: Scalar> AutomaticSolves<T> {
    /// Forgets the last solve's J.
    pub fn forget(&mut self) {
        self.loaded = None;
    }

    /// out ← about A⁻¹·r, or A⁻ᵀ·r if `transposed`, in the solve's `call`-th call from 0. An earlier A
    /// serves until the extra calls have cost as much as a new one.
    pub fn solve(
        &mut self,
        cx: &Context<'_, T>,
        (transposed, call): (bool, usize),
        r: &[T],
        out: &mut [T],
    ) -> Result<(), Error> {
        if self.loaded == Some(cx.model.at.moves) {
            self.fresh_calls = call + 1;
        } else if self.loaded.is_none() || self.excess as f64 >= self.automatic.refresh_cost() {
            self.build(cx)?;
        } else {
            self.excess += usize::from(call >= self.fresh_calls);
        }
        let ([x, y], partition) = (&mut self.wide, &cx.model.partition);
        let (from, to) = if transposed {
            (&partition.states, &partition.equations)
        } else {
            (&partition.equations, &partition.states)
        };
        let given = if transposed { &mut *x } else { &mut *y };
        given.fill(0.0);
        from.places().zip(r).for_each(|(place, r)| given[place] = r.widen());
        let began = cx.calls().check_limits()?;
        if !self.automatic.solve_states(transposed, x, y) {
            return Err(Error::InvalidInput(format!(
                "automatic_solves=true needs multigrid or a complete factor, but the best to be had is \"{}\"",
                self.automatic.fallback().unwrap_or_default()
            )));
        }
        let solved = if transposed { y } else { x };
        to.places().zip(out).for_each(|(place, out)| *out = T::narrow(solved[place]));
        let mut calls = cx.calls();
        calls.counts.state_solves += 1;
        calls.times.factorizations += began.elapsed();
        Ok(())
    }

    fn build(&mut self, cx: &Context<'_, T>) -> Result<(), Error> {
        if cx.kernels.ranks() > 1 {
            return Err(Error::InvalidInput("automatic_solves=true works on one rank only".into()));
        }
        let ((n, m), automatic, [diagonal, e]) =
            (cx.lengths(), &mut self.automatic, &mut self.wide);
        if self.loaded.is_none() {
            automatic.threads = cx.kernels.threads().clone();
            automatic.begin(n, m, limits(cx, cx.precision));
        }
        automatic.load_jacobian(&mut ProblemSource::new(cx, None, (&mut self.buffers, 0)))?;
        // With next to no Q, a factor pairs each state with a row, as an LU factor of A would.
        let (partition, w) = (&cx.model.partition, cx.model.metric.diagonal());
        [(&mut *diagonal, n), (e, m)]
            .into_iter()
            .for_each(|(v, length)| *v = vec![f64::INFINITY; length]);
        partition.states.places().for_each(|j| diagonal[j] = f64::EPSILON.powi(2) * w[j].widen());
        partition.equations.places().for_each(|i| e[i] = 0.0);
        if !automatic.choose_multigrid(Purpose::States, diagonal, e) {
            automatic.factorize(false, diagonal, e);
            cx.calls().counts.factorizations += 1;
        }
        (self.loaded, self.fresh_calls, self.excess) = (Some(cx.model.at.moves), 1, 0);
        Ok(())
    }
}
