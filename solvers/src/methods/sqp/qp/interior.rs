//! Mehrotra's predictor-corrector method, for programs whose active set is not known. Its cost
//! hardly depends on degeneracy or on the number of rows.

use exapen_core::{Error, Scalar};

use super::side::{Limits, Sides};
use super::{Program, Qp, Solution, is_inspected};
use crate::model::Context;
use crate::saddle::{Accuracy, Saddle};

const ITERATIONS: usize = 60;

/// The first barrier parameter, over the largest force in the program.
const FIRST_BARRIER: f64 = 10.0;

/// The last barrier parameter, as a share of the tolerance on complementarity.
const LAST_BARRIER: f64 = 1e-4;

/// The share of the way to the boundary that a step may go.
const TO_BOUNDARY: f64 = 0.995;

/// After a shorter predictor than this, its second-order term would mislead.
const TRUSTED_PREDICTOR: f64 = 0.1;

/// A step this short may be heading for a saddle point of the barrier function.
const JAMMED: f64 = 0.2;

/// The relative accuracy of the linear solves.
const FORCING: f64 = 1e-6;

/// Multipliers this far beyond their limit, and beyond their start, are diverging.
const DIVERGENCE: f64 = 1e2;

/// An unfinished solve is still of use if it left less than this share of its first residuals.
const USABLE: f64 = 1e-4;

#[derive(Default)]
pub(super) struct Interior<T> {
    variables: Sides<T>,
    rows: Sides<T>,
}

fn variable_limits<'a, T: Scalar>(cx: &'a Context<'_, T>) -> Option<Limits<'a, T>> {
    let masses = &cx.model.scales.variable_weights;
    Some(Limits { kernels: cx.kernels, bounds: cx.model.variables.get()?, masses })
}

fn row_limits<'a, T: Scalar>(cx: &'a Context<'_, T>) -> Limits<'a, T> {
    let masses = cx.model.scales.row_masses();
    Limits { kernels: cx.kernels, bounds: cx.model.rows.entries(), masses }
}

impl<T: Scalar> Interior<T> {
    pub fn resize(&mut self, n: usize, m: usize) {
        self.variables.resize(n);
        self.rows.resize(m);
    }

    /// The duality gap after a step of this length.
    fn gap(&self, cx: &Context<'_, T>, length: f64) -> Result<f64, Error> {
        let mut gap = [self.variables.gap(cx.kernels, length) + self.rows.gap(cx.kernels, length)];
        cx.kernels.all_sum(&mut gap).map(|()| gap[0])
    }
}

impl<T: Scalar> Qp<T> {
    pub(super) fn follow_central_path(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &mut Program,
    ) -> Result<Option<Solution>, Error> {
        let kernels = cx.kernels;
        let (first, mass) = self.center(cx, program)?;
        let last = LAST_BARRIER * cx.tolerance * cx.model.scales.floor;
        let hopeless = DIVERGENCE * program.limit.max(cx.multiplier_norm(&self.multipliers, None)?);
        // `left` is the share of the first residuals that remains.
        let (mut barrier, mut left, mut energy) = (first, 1.0f64, 0.0);
        for _ in 0..ITERATIONS {
            let Some(reach) = self.newton(cx, saddle, program, None)? else { break };
            let length = reach.max(1.0).recip();
            let predicted = self.interior.gap(cx, length)? / mass;
            let target = (barrier * (predicted / barrier).min(1.0).powi(3)).max(0.1 * last);
            let corrected = length > TRUSTED_PREDICTOR;
            let Some(reach) = self.newton(cx, saddle, program, Some((target, corrected)))? else {
                break;
            };
            let length = (TO_BOUNDARY / reach).min(1.0);
            barrier = self.interior.gap(cx, length)? / mass;
            self.interior.variables.advance(kernels, length);
            self.interior.rows.advance(kernels, length);
            if !self.take_step(cx, length)?
                || cx.multiplier_norm(&self.multipliers, None)? > hopeless
            {
                left = 1.0;
                break;
            }
            left *= 1.0 - length;
            if length < JAMMED && !is_inspected(saddle) {
                self.convexify_along_step(cx, saddle, program)?;
            }
            energy = self.refresh_primal(cx, saddle, program.shift)?;
            self.refresh_dual(cx)?;
            let fall = energy.abs() + kernels.dot(&self.d, &cx.model.at.gradient)?.abs();
            let closed = barrier <= last.max(T::EPSILON.sqrt() * fall / mass);
            if closed && left <= T::EPSILON.sqrt() || length < T::EPSILON.sqrt() {
                break;
            }
        }
        self.interior.variables.identify(kernels, &mut self.variable_sides);
        self.interior.rows.identify(kernels, &mut self.row_sides);
        Ok((left <= USABLE).then_some(Solution { energy, reliable: true }))
    }

    /// Raises α above the negative curvature of M along the last step, if there is any.
    fn convexify_along_step(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &mut Program,
    ) -> Result<(), Error> {
        saddle.curvature.product(cx, &self.step.s, &mut self.bent)?;
        let inputs = [&self.step.s[..], &self.bent, &cx.model.scales.variable_weights];
        let [bending, square] = cx.kernels.sum(inputs, |[s, ms, w]| [s * ms, w * s * s])?;
        if -bending > 0.5 * program.shift * square {
            program.shift = self.convexify(saddle, program.shift, bending / square);
        }
        Ok(())
    }

    /// Starts from d = 0. Returns the barrier parameter and the total mass of the bounds.
    fn center(&mut self, cx: &Context<'_, T>, program: &Program) -> Result<(f64, f64), Error> {
        let (kernels, at, scales) = (cx.kernels, &cx.model.at, &cx.model.scales);
        self.return_to_origin(cx);
        self.load_values(cx, 0.0);
        let (rows, weights) = (row_limits(cx), &scales.row_weights[..]);
        let (lower, upper) = rows.bounds;
        let [slope] =
            kernels.local_max([&at.gradient, &scales.variable_weights], |[g, w]| [g.abs() / w]);
        let [violation, force] = kernels.local_max(
            [&at.constraints, lower, upper, &at.multipliers, rows.masses, weights],
            |[c, low, high, y, mass, w]| {
                [(low - c).max(c - high) * (w / mass).sqrt(), y.abs() / (w * mass).sqrt()]
            },
        );
        let mut sizes = [violation.max(1.0), slope.max(force).max(scales.unit)];
        kernels.all_max(&mut sizes)?;
        let [least, force] = sizes;
        let barrier = FIRST_BARRIER * least * force.max(program.shift);
        let Interior { variables, rows: row_sides } = &mut self.interior;
        let mut mass = [row_sides.center(rows, weights, least, barrier)
            + variable_limits(cx)
                .map_or(0.0, |on| variables.center(on, on.masses, least, barrier))];
        kernels.all_sum(&mut mass)?;
        kernels.map(
            [&mut self.multipliers],
            [&row_sides.force, lower, upper],
            |[y], [net, low, high]| [if low == high { y } else { net }],
        );
        self.refresh_dual(cx)?;
        Ok((barrier, mass[0].max(f64::MIN_POSITIVE)))
    }

    /// Gives the bounds what they apply to: x + d, and c + J·d less what is yielded elastically.
    fn load_values(&mut self, cx: &Context<'_, T>, softness: f64) {
        let Interior { variables, rows } = &mut self.interior;
        if cx.model.variables.any_finite {
            cx.kernels.map([&mut variables.values], [&cx.model.at.x, &self.d], |_, [x, d]| [x + d]);
        }
        let inputs = [&self.values[..], &self.multipliers, &cx.model.scales.row_weights];
        cx.kernels.map([&mut rows.values], inputs, |_, [value, y, w]| [value - softness * y / w]);
    }

    /// The predictor, or with the same matrix the step toward a `target` barrier parameter, which
    /// may be corrected to second order. Returns the inverse of the length to the boundary.
    fn newton(
        &mut self,
        cx: &Context<'_, T>,
        saddle: &mut Saddle<T>,
        program: &mut Program,
        target: Option<(f64, bool)>,
    ) -> Result<Option<f64>, Error> {
        let (kernels, softness, on_rows) = (cx.kernels, program.softness, row_limits(cx));
        let (barrier, corrected) = target.unwrap_or_default();
        self.load_values(cx, softness);
        let (Interior { variables, rows }, system) = (&mut self.interior, &mut self.system);
        if let Some(on) = variable_limits(cx) {
            variables.linearize(on, barrier, corrected);
            let inputs = [&variables.stiffness[..], on.bounds.0, on.bounds.1];
            kernels.map([&mut system.diagonal], inputs, |_, [stiffness, low, high]| {
                [if low < high { stiffness } else { f64::INFINITY }]
            });
        }
        rows.linearize(on_rows, barrier, corrected);
        let ((lower, upper), w) = (on_rows.bounds, &cx.model.scales.row_weights);
        kernels.map(
            [&mut system.e, &mut system.bottom],
            [&rows.values, &rows.force, &rows.stiffness, &self.multipliers, lower, upper, w],
            |_, [value, force, stiffness, y, low, high, w]| {
                if low == high {
                    [softness / w, value - low]
                } else if stiffness > 0.0 {
                    [softness / w + 1.0 / stiffness, (force - y) / stiffness]
                } else {
                    [f64::INFINITY, 0.0]
                }
            },
        );
        if target.is_none() && !self.prepare(cx, saddle, program)? {
            return Ok(None);
        }
        self.load_gradient(cx, program.shift);
        let (Interior { variables, rows }, system) = (&mut self.interior, &mut self.system);
        if cx.model.variables.any_finite {
            kernels.axpy(&mut system.top, 1.0, &variables.force);
        }
        let (matrix, step) = (system.matrix(cx, program.shift), &mut self.step);
        let accuracy = Accuracy::relative(FORCING.max(T::EPSILON.powf(0.75)));
        let solved =
            saddle.solve(cx, &matrix, (Some(&system.top), &system.bottom), &accuracy, step)?;
        if cx.model.variables.any_finite {
            kernels.copy(&mut variables.values, &step.s);
        }
        // Taken from dy rather than J·s, the rows' step keeps μ equal to the net dual.
        let inputs = [&self.multipliers[..], &step.dy, &rows.force, &rows.stiffness];
        kernels.map([&mut rows.values], inputs, |_, [y, dy, force, stiffness]| {
            [if stiffness > 0.0 { (y + dy - force) / stiffness } else { 0.0 }]
        });
        let mut reach = [variables.complete(kernels).max(rows.complete(kernels))];
        kernels.all_max(&mut reach)?;
        Ok((reach[0].is_finite() && solved.energy.is_finite()).then_some(reach[0]))
    }
}
