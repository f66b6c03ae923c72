//! The test that a first-order point is no maximum or saddle point.

use exapen_core::internal::Random;
use exapen_core::{Error, Scalar};

use crate::engine::Quadratic;
use crate::engine::search::rounding_error;
use crate::engine::step::{Matrix, StepSolver, least_compliance};
use crate::model::{Context, scale_of};

/// Curvature above this share of the objective's scale, negated, counts as none.
const FLAT: f64 = 1e-4;

/// The lengths that are tried along a direction, as shares of the variables' sizes.
const LENGTHS: [f64; 3] = [0.1, 0.01, 0.001];

/// Looks for negative curvature along the active constraints. If the Lagrangian does fall along it,
/// leaves a lower point as the trial point and returns `true`.
pub(super) fn find_way_down<T: Scalar>(
    cx: &mut Context<'_, T>,
    solver: &mut StepSolver<T>,
    program: &mut Quadratic<T>,
) -> Result<bool, Error> {
    if !solver.hessian.has_products()
        || cx.model.proximal.present
        || !find_direction(cx, solver, program)?
    {
        return Ok(false);
    }
    let (kernels, direction, [w, masses]) =
        (cx.kernels, &program.step.s[..], cx.model.metric.parts());
    let [size] = kernels.max([direction, &cx.model.at.x, w, masses], |[p, x, w, mass]| {
        [p.abs() / x.abs().max(scale_of(w, mass))]
    })?;
    if !size.is_normal() {
        return Ok(false);
    }
    for length in LENGTHS.into_iter().flat_map(|length| [length, -length]) {
        let model = &mut *cx.model;
        kernels.map([&mut model.trial.x], [&model.at.x, direction], |_, [x, p]| {
            [x + length / size * p]
        });
        model.variables.project(kernels, &mut model.trial.x);
        if cx.try_evaluate()?.is_some() {
            continue;
        }
        let (at, trial) = (&cx.model.at, &cx.model.trial);
        let inputs = [&at.multipliers[..], &at.constraints, &trial.constraints];
        let [work, terms] =
            kernels.sum(inputs, |[y, from, to]| [y * (to - from), (y * to).abs()])?;
        // What the errors in ∇L could explain is no evidence.
        let inputs = [&at.lagrangian[..], &at.x, &trial.x];
        let [slope] = kernels.sum(inputs, |[r, from, to]| [(r * (to - from)).min(0.0)])?;
        let least =
            cx.target * at.objective.abs().max(cx.model.scales.floor * cx.model.metric.largest);
        let fall = at.objective - trial.objective - work + slope;
        if !(fall > least + rounding_error(cx, terms)) {
            continue;
        }
        // Nor is a fall that crossing an inactive row has bought, at the price of the active ones.
        kernels.map([&mut program.top], [&trial.x, &at.x], |_, [to, from]| [to - from]);
        cx.jacobian(&program.top, &mut program.bottom)?;
        let crossed = cx.violation_norm(&at.constraints, Some(&program.bottom))?
            - cx.violation_norm(&at.constraints, None)?;
        if fall > crossed * cx.multiplier_norm(&at.multipliers, None)? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Each bound is as stiff as its multiplier over its gap, as under a barrier.
fn find_direction<T: Scalar>(
    cx: &Context<'_, T>,
    solver: &mut StepSolver<T>,
    program: &mut Quadratic<T>,
) -> Result<bool, Error> {
    let (kernels, at, scales) = (cx.kernels, &cx.model.at, &cx.model.scales);
    let stiffness = |value: f64, force: f64, [low, high]: [f64; 2]| {
        let gap = if force > 0.0 { value - low } else { high - value }.max(0.0);
        let stiffness = if force == 0.0 { 0.0 } else { force.abs() / gap };
        if low < high && stiffness < T::max_value().widen().sqrt() {
            stiffness
        } else {
            f64::INFINITY
        }
    };
    if let Some((lower, upper)) = cx.model.variables.get() {
        let inputs = [&at.x[..], &at.lagrangian, lower, upper];
        kernels.map([&mut program.diagonal], inputs, |_, [x, r, low, high]| {
            [stiffness(x, r, [low, high])]
        });
    }
    let ((lower, upper), ridge) = (cx.model.rows.entries(), least_compliance::<T>() / scales.unit);
    let inputs = [&at.constraints[..], &at.multipliers, lower, upper, &scales.row_weights];
    kernels.map([&mut program.e], inputs, |_, [c, y, low, high, w]| {
        let e = ridge / w + 1.0 / stiffness(c, -y, [low, high]);
        [if e < T::max_value().widen().sqrt() { e } else { f64::INFINITY }]
    });
    let mut random = Random::new(kernels.rank() as u64);
    program.top.fill_with(|| T::narrow(random.probe()));
    kernels.map(
        [&mut program.top],
        [cx.model.metric.diagonal()],
        |[probe], [w]| [probe * w.sqrt()],
    );
    let diagonal = cx.model.variables.any_finite.then_some(&program.diagonal[..]);
    let matrix = Matrix { curvature: true, shift: FLAT * scales.floor, diagonal, e: &program.e };
    solver.find_negative_curvature(cx, &matrix, &program.top, &mut program.step)
}
