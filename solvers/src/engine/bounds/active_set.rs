//! The primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002): one saddle-point solve
//! for each guess. With equalities alone, or near a solution, the first guess is right.

use exapen_core::internal::{Archive, reset};
use exapen_core::{Error, Scalar};

use crate::engine::step::{Accuracy, IfConvex, Solved, StepSolver};
use crate::engine::{Pieces, Quadratic, Revision};
use crate::model::{Context, scale_of};

/// Guesses for one program, and how many of them may fail to lower the number of exchanges.
const GUESSES: usize = 25;
const SETBACKS: usize = 2;

/// More exchanges than this are unlikely to settle, and with as many rows a wrong guess makes a
/// singular system, the costliest kind.
const FEW: f64 = 10.0;

/// CG gives up on multipliers this far beyond the caller's limit.
const HOPELESS: f64 = 1e3;

/// The share of the tolerance by which a bound may be passed, or a multiplier have the wrong sign.
const LENIENCE: f64 = 1e-3;

/// −1 below the bounds, 1 above them, and else 0.
#[inline(always)]
pub(crate) fn side_of(value: f64, [low, high]: [f64; 2]) -> f64 {
    f64::from(value > high) - f64::from(value < low)
}

/// Whether the gradient presses `x` against a bound on which it lies.
#[inline(always)]
pub(crate) fn is_pressed(x: f64, gradient: f64, [low, high]: [f64; 2]) -> bool {
    x <= low && gradient >= 0.0 || x >= high && gradient <= 0.0
}

/// The side on which an entry belongs, given its value and the multiplier that holds it.
#[inline(always)]
fn revised(side: f64, [value, low, high]: [f64; 3], multiplier: f64, slack: [f64; 2]) -> f64 {
    if low == high {
        side
    } else if side != 0.0 {
        if side * multiplier < -slack[1] { 0.0 } else { side }
    } else {
        side_of(value, [low - slack[0], high + slack[0]])
    }
}

/// How the rows enter a program.
#[derive(Clone, Copy)]
pub(crate) enum Rows<'a, T> {
    /// They are held within their bounds, which give way by `softness` times the multipliers.
    Bounded { softness: f64 },
    /// The program's E is given, and so is the `offset` in J·s − E·dy + offset = 0.
    Penalized { offset: &'a [T] },
}

/// For each variable and row: −1 if it is held at its lower bound, 1 at its upper, and else 0.
#[derive(Default)]
pub(crate) struct ActiveSet<T> {
    pub(super) variables: Vec<T>,
    pub(super) rows: Vec<T>,
    earlier: [Vec<T>; 2],
}

impl<T: Scalar> ActiveSet<T> {
    pub fn resize(&mut self, cx: &Context<'_, T>) {
        let (n, m) = cx.lengths();
        reset(&mut self.variables, if cx.model.variables.any_finite { n } else { 0 });
        reset(&mut self.rows, m);
        reset(&mut self.earlier[0], self.variables.len());
        reset(&mut self.earlier[1], m);
    }

    /// Guesses the variables' sides from the current point alone.
    pub fn guess_variables(&mut self, cx: &Context<'_, T>) {
        let (at, Some((lower, upper))) = (&cx.model.at, cx.model.variables.get()) else { return };
        let inputs = [&at.x[..], &at.lagrangian, lower, upper];
        cx.kernels.map([&mut self.variables], inputs, |_, [x, r, low, high]| {
            [f64::from(is_pressed(x, r, [low, high])) * if x <= low { -1.0 } else { 1.0 }]
        });
    }

    /// Guesses the rows' sides likewise.
    pub fn guess_rows(&mut self, cx: &Context<'_, T>) {
        let (at, (lower, upper)) = (&cx.model.at, cx.model.rows.entries());
        let (scales, unit) = (&cx.model.scales, cx.model.scales.unit);
        let inputs = [&at.constraints[..], &at.multipliers, lower, upper, &scales.row_weights];
        cx.kernels.map([&mut self.rows], inputs, |_, [c, y, low, high, w]| {
            [side_of(c + y / (unit * w), [low, high])]
        });
    }

    /// Minimizes the `program` from s = 0 and this guess, which it revises. Returns whether the
    /// guess settled, and its system was solved reliably.
    pub fn minimize(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        program: &mut Quadratic<T>,
        (rows, accuracy): (Rows<'_, T>, &Accuracy),
    ) -> Result<IfConvex<bool>, Error> {
        program.clear(cx, program.form);
        let (fewest, setbacks) = (f64::INFINITY, 0);
        let mut exchanges = Exchanges { set: self, rows, accuracy: *accuracy, fewest, setbacks };
        program.minimize(cx, solver, &mut exchanges, GUESSES)
    }

    /// Keeps the present sides, for [`is_unsettled`](Self::is_unsettled).
    pub fn remember(&mut self, cx: &Context<'_, T>) {
        cx.kernels.copy(&mut self.earlier[0], &self.variables);
        cx.kernels.copy(&mut self.earlier[1], &self.rows);
    }

    /// Whether too many entries have changed sides since for exchanges to find the next.
    pub fn is_unsettled(&self, cx: &Context<'_, T>) -> Result<bool, Error> {
        let count = |sides: [&[T]; 2]| {
            cx.kernels.local_map_sum([], sides, |[], [old, new]| ([], [f64::from(old != new)]))[0]
        };
        let mut sum =
            [count([&self.earlier[0], &self.variables]) + count([&self.earlier[1], &self.rows])];
        cx.kernels.all_sum(&mut sum).map(|()| sum[0].min(cx.sizes[1] as f64) > FEW)
    }

    pub fn persist(&mut self, archive: &mut dyn Archive<T>) {
        archive.vector("active_set.variables", &mut self.variables);
        archive.vector("active_set.rows", &mut self.rows);
    }
}

/// The guesses for one program.
struct Exchanges<'a, T> {
    set: &'a mut ActiveSet<T>,
    rows: Rows<'a, T>,
    accuracy: Accuracy,
    /// The fewest exchanges that a guess has needed, and the guesses that needed no fewer.
    fewest: f64,
    setbacks: usize,
}

impl<T: Scalar> Pieces<T> for Exchanges<'_, T> {
    /// Puts held variables on their bounds, and the multipliers of inactive rows at 0.
    fn linearize(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        program: &mut Quadratic<T>,
    ) -> Result<Accuracy, Error> {
        let (kernels, at) = (cx.kernels, &cx.model.at);
        // Iterative solves gain from the last guess's solution, unless it is wild. Direct ones only
        // lose digits.
        let limit = self.accuracy.multiplier_limit;
        if self.fewest.is_finite()
            && (solver.is_direct()
                || cx.multiplier_norm(&at.multipliers, Some(&program.step.dy))? > limit)
        {
            program.clear(cx, program.form);
        }
        if let Some((lower, upper)) = cx.model.variables.get() {
            let [moved] = kernels.map_sum(
                [&mut program.step.s, &mut program.diagonal],
                [&self.set.variables, &at.x, lower, upper],
                |[s, _], [side, x, low, high]| {
                    let to = T::narrow(if side > 0.0 { high } else { low } - x).widen();
                    let held = side != 0.0 || low == high;
                    (
                        if held { [to, f64::INFINITY] } else { [s, 0.0] },
                        [f64::from(held && to != s)],
                    )
                },
            )?;
            if moved > 0.0 {
                program.refresh_all(cx, solver)?;
            }
        }
        let step = &mut program.step;
        match self.rows {
            Rows::Penalized { offset } => {
                let inputs = [offset, &step.js, &program.e, &step.dy];
                kernels.map([&mut program.bottom], inputs, |_, [b, js, e, dy]| [b + js - e * dy]);
            }
            Rows::Bounded { softness } => {
                let ((lower, upper), w) = (cx.model.rows.entries(), &cx.model.scales.row_weights);
                let [dropped] = kernels.map_sum(
                    [&mut step.dy, &mut program.e, &mut program.bottom],
                    [&self.set.rows, &at.constraints, &step.js, &at.multipliers, lower, upper, w],
                    |[dy, ..], [side, c, js, y, low, high, w]| {
                        if side != 0.0 || low == high {
                            let (e, bound) = (softness / w, if side > 0.0 { high } else { low });
                            ([dy, e, c - bound + js - e * (y + dy)], [0.0])
                        } else {
                            ([-y, f64::INFINITY, 0.0], [(y + dy).abs()])
                        }
                    },
                )?;
                if dropped > 0.0 {
                    cx.jacobian_transpose(&step.dy, &mut step.jt_dy)?;
                }
            }
        }
        program.load_gradient(cx)?;
        Ok(Accuracy { multiplier_limit: HOPELESS * limit, ..self.accuracy })
    }

    /// Adds what is violated to the active set, and removes what pulls the wrong way.
    fn revise(
        &mut self,
        cx: &Context<'_, T>,
        solver: &mut StepSolver<T>,
        program: &mut Quadratic<T>,
        solved: &Solved,
    ) -> Result<Revision, Error> {
        let (kernels, at, scales) = (cx.kernels, &cx.model.at, &cx.model.scales);
        let open_rows = cx.model.rows.any_open && matches!(self.rows, Rows::Bounded { .. });
        if cx.model.variables.any_finite || open_rows {
            program.refresh_all(cx, solver)?;
        }
        let slack = T::EPSILON.powf(0.75).min(LENIENCE * cx.tolerance);
        let (dual_slack, mut changes) = (slack * scales.floor, [0.0]);
        if let Some((lower, upper)) = cx.model.variables.get() {
            program.load_gradient(cx)?;
            let [w, masses] = cx.model.metric.parts();
            changes = kernels.local_map_sum(
                [&mut self.set.variables],
                [&at.x, &program.step.s, lower, upper, &program.top, w, masses],
                |[side], [x, s, low, high, r, w, mass]| {
                    let scale = scale_of(w, mass);
                    let new = revised(
                        side,
                        [s, low - x, high - x],
                        -r,
                        [slack * scale, dual_slack * mass / scale],
                    );
                    ([new], [f64::from(new != side)])
                },
            );
        }
        if open_rows {
            let ((lower, upper), step) = (cx.model.rows.entries(), &program.step);
            let (tests, weights) = (&scales.row_test, &scales.row_weights);
            changes[0] += kernels.local_map_sum(
                [&mut self.set.rows],
                [
                    &at.constraints,
                    &step.js,
                    lower,
                    upper,
                    &at.multipliers,
                    &step.dy,
                    tests,
                    weights,
                ],
                |[side], [c, js, low, high, y, dy, test, w]| {
                    let slack = [slack / test, dual_slack * w.min(1.0)];
                    let new = revised(side, [c + js, low, high], y + dy, slack);
                    ([new], [f64::from(new != side)])
                },
            )[0];
        }
        kernels.all_sum(&mut changes)?;
        self.setbacks += usize::from(changes[0] >= self.fewest);
        self.fewest = self.fewest.min(changes[0]);
        Ok(match changes[0] {
            0.0 if solved.reliable => Revision::Settled,
            _ if changes[0] == 0.0 || self.setbacks >= SETBACKS => Revision::Failed,
            _ => Revision::Changed,
        })
    }
}
