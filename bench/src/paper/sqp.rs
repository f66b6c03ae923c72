//! Bonnans and Launay report no computations, so this measures what they prove.

use std::io::Write;

use exapen::{BoxError, Control, FnProblem, Method, Options, Preset, Solver, Status, solve};

use super::Experiment;

/// A problem of one or two variables, its start and its solution, and what the paper says of it.
struct Example {
    claim: &'static str,
    problem: FnProblem<'static>,
    start: &'static [f64],
    solution: &'static [f64],
}

pub(super) fn run(experiment: &Experiment, out: &mut dyn Write) -> Result<(), BoxError> {
    let options = |preset| Options::default().method(Method::Sqp).preset(preset);
    writeln!(out, "The distance from the solution at each iterate, with the step length if not 1")?;
    for Example { claim, mut problem, start, solution } in [maratos(), weakly_active(), logarithm()]
    {
        writeln!(out, "\n{claim}")?;
        for &preset in Preset::ALL {
            let mut row = format!("  preset={:8}", preset.name());
            let mut solver = Solver::new(options(preset).tol(1e-13))?;
            let report = solver.solve_observed(&mut problem, start, |progress| {
                let error =
                    progress.x.iter().zip(solution).fold(0.0f64, |e, (x, at)| e.hypot(x - at));
                row += &format!(" {error:8.1e}");
                if progress.iteration > 0 && progress.parameters.step_length != 1.0 {
                    row += &format!(" ({:.2})", progress.parameters.step_length);
                }
                Control::Continue
            })?;
            writeln!(out, "{row}  {}", report.status.name())?;
        }
    }
    if experiment.problems.is_none() {
        return Ok(());
    }
    writeln!(out, "\nTheorem 4.2(a): convergence from any start")?;
    let mut models = experiment.models(|_| true)?;
    for &preset in Preset::ALL {
        let mut statuses = Vec::new();
        for (_, model) in &mut models {
            let start = model.start().to_vec();
            statuses.push(solve(model, &start, &options(preset)).map(|report| report.status).ok());
        }
        let [solved, infeasible] = [Status::Solved, Status::Infeasible]
            .map(|wanted| statuses.iter().filter(|&&status| status == Some(wanted)).count());
        let (name, all) = (preset.name(), statuses.len());
        writeln!(out, "  preset={name:8} {solved} solved and {infeasible} infeasible, of {all}")?;
    }
    Ok(())
}

/// Minimize 2(‖x‖² − 1) − x₀ on the unit circle.
fn maratos() -> Example {
    let circle = |x: &[f64]| x[0] * x[0] + x[1] * x[1] - 1.0;
    let problem = FnProblem::new(2, 1)
        .with_objective(move |x| 2.0 * circle(x) - x[0])
        .with_gradient(|x, out| out.copy_from_slice(&[4.0 * x[0] - 1.0, 4.0 * x[1]]))
        .with_constraints(move |x, out| out[0] = circle(x))
        .with_jacobian_product(|x, v, out| out[0] = 2.0 * (x[0] * v[0] + x[1] * v[1]))
        .with_jacobian_transpose_product(|x, w, out| {
            out.copy_from_slice(&[0, 1].map(|i| 2.0 * x[i] * w[0]))
        })
        .with_hessian_product(|_, y, v, out| {
            out.copy_from_slice(&[0, 1].map(|i| (4.0 + 2.0 * y[0]) * v[i]))
        });
    let claim = "Proposition 4.1: unit steps on the Maratos example";
    Example { claim, problem, start: &[0.8, 0.6], solution: &[1.0, 0.0] }
}

/// Minimize Σ (exp(xᵢ) − xᵢ) subject to x₀ + x₁² ≤ 0 and x₁ ≥ 0. Both multipliers are 0.
fn weakly_active() -> Example {
    let problem = FnProblem::new(2, 1)
        .with_objective(|x| x.iter().map(|x| x.exp_m1() - x).sum::<f64>())
        .with_gradient(|x, out| out.copy_from_slice(&[x[0].exp_m1(), x[1].exp_m1()]))
        .with_constraints(|x, out| out[0] = x[0] + x[1] * x[1])
        .with_jacobian_product(|x, v, out| out[0] = v[0] + 2.0 * x[1] * v[1])
        .with_jacobian_transpose_product(|x, w, out| {
            out.copy_from_slice(&[w[0], 2.0 * x[1] * w[0]])
        })
        .with_hessian_product(|x, y, v, out| {
            out.copy_from_slice(&[x[0].exp() * v[0], (x[1].exp() + 2.0 * y[0]) * v[1]]);
        })
        .with_constraint_bounds([f64::NEG_INFINITY], [0.0])
        .with_variable_bounds([f64::NEG_INFINITY, 0.0], [f64::INFINITY; 2]);
    let claim = "Theorem 4.2(b): a quadratic rate without strict complementarity";
    Example { claim, problem, start: &[-0.5, 0.8], solution: &[0.0, 0.0] }
}

fn logarithm() -> Example {
    let problem = FnProblem::new(1, 0)
        .with_objective(|x| x[0].ln_1p())
        .with_gradient(|x, out| out[0] = (1.0 + x[0]).recip())
        .with_hessian_product(|x, _, v, out| out[0] = -v[0] * (1.0 + x[0]).powi(-2))
        .with_variable_bounds([0.0], [10.0]);
    let claim = "Section 1.2: ln(1 + x) on [0, 10] goes to 0, though its model is least at 10";
    Example { claim, problem, start: &[0.01], solution: &[0.0] }
}
