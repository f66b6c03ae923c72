//! Section 4 of Dai, Qu and Robinson: CUTEst problems in the form (4.1),
//! minimize f(x) + λ‖a‖₁ subject to c(x) + a = 0.

use std::io::Write;

use exapen::{
    BoxError, CallbackResult, L1Norm, Method, Options, Preset, Problem, Regularizer, Status, solve,
};
use exapen_ampl::Model;

use super::Experiment;

/// λ is this much above ‖y‖∞ of the problem without a.
const MARGIN: f64 = 10.0;
const ITERATIONS: usize = 1000;

/// Tables A.1 and A.2, by whether the paper's run found a KKT point and returned a = 0.
const PUBLISHED: [([bool; 2], &str); 4] = [
    (
        [true, true],
        "BT11 BT12 BT3 BT5 BT6 BT9 BYRDSPHR GENHS28 HS100LNP HS27 HS28 HS39 HS40 HS42 HS46 HS48 \
         HS50 HS51 HS52 HS6 HS61 HS7 HS77 HS79 HS9 MARATOS MWRIGHT ORTHREGB S316-322 S316m322 \
         SPIN2OP STREGNE",
    ),
    ([true, false], "BT1 BT7"),
    ([false, true], "EXTROSNBNE HS111LNP HS26 HS47 HS49"),
    ([false, false], "BT2 BT4 BT8 DIXCHLNG ELEC HS56 HS78 LCH"),
];

fn published(name: &str) -> Option<[bool; 2]> {
    PUBLISHED.iter().find(|row| row.1.split(' ').any(|other| other == name)).map(|row| row.0)
}

pub(super) fn run(experiment: &Experiment, out: &mut dyn Write) -> Result<(), BoxError> {
    let models = experiment.models(|name| published(name).is_some())?;
    writeln!(
        out,
        "{:18}{:>12} |{:>40} |{:>40}",
        "", "published", "preset=paper", "preset=default"
    )?;
    let ours = format!("{:>15} {:>5} {:>10} {:>7}", "status", "steps", "objective", "‖a‖∞");
    writeln!(out, "{:10}{:>8}{:>6}{:>6} |{ours} |{ours}", "problem", "λ", "KKT", "a = 0")?;
    let (count, mut totals) = (models.len(), [[0; 2]; 3]);
    for (name, model) in models {
        let (mut problem, start) = Slackened::new(model).map_err(|e| format!("{name}: {e}"))?;
        let mut results = [published(&name).unwrap_or_default(); 3];
        let [kkt, zero] = results[0].map(|holds| if holds { "yes" } else { "no" });
        write!(out, "{name:10}{:8.1e}{kkt:>6}{zero:>6}", problem.weight)?;
        for (preset, result) in [Preset::Paper, Preset::Default].into_iter().zip(&mut results[1..])
        {
            let options = Options::default().method(Method::ProxGradient).preset(preset);
            let report = solve(&mut problem, &start, &options.max_iterations(ITERATIONS))?;
            let (status, slack) = (report.status, largest(&report.x[problem.n..]));
            write!(
                out,
                " |{status:>15} {:5} {:10.3e} {slack:7.1e}",
                report.iterations, report.objective
            )?;
            *result = [status == Status::Solved, slack == 0.0];
        }
        for (total, &holds) in totals.as_flattened_mut().iter_mut().zip(results.as_flattened()) {
            *total += usize::from(holds);
        }
        writeln!(out)?;
    }
    writeln!(out, "\nOf {count} problems:")?;
    for (who, [kkt, zero]) in ["published", "preset=paper", "preset=default"].iter().zip(totals) {
        writeln!(out, "{who:15} KKT points on {kkt}, a exactly zero on {zero}")?;
    }
    Ok(())
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

/// (4.1). Its variables are x, and then a.
struct Slackened {
    model: Model,
    /// The length of x.
    n: usize,
    /// λ.
    weight: f64,
    norm: L1Norm,
}

impl Slackened {
    /// The problem and its feasible start. The multipliers for λ come from the default method.
    fn new(mut model: Model) -> Result<(Self, Vec<f64>), BoxError> {
        let (n, m, mut start) =
            (model.variable_count(), model.constraint_count(), model.start().to_vec());
        let report = solve(&mut model, &start, &Options::default())?;
        if report.status != Status::Solved {
            return Err(
                format!("λ needs multipliers, but the solve ended as {}", report.status).into()
            );
        }
        let weight = largest(&report.multipliers) + MARGIN;
        let mut c = vec![0.0; m];
        model.constraints(&start, &mut c).map_err(|error| error.into_error("constraints"))?;
        let sides = model.constraint_bounds().map(|sides| sides.0);
        start.extend((0..m).map(|i| sides.map_or(0.0, |sides| sides[i]) - c[i]));
        Ok((Self { model, n, weight, norm: L1Norm::on(n..n + m, weight)? }, start))
    }
}

fn add(sum: &mut [f64], terms: &[f64]) -> CallbackResult {
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    Ok(())
}

impl Problem for Slackened {
    fn variable_count(&self) -> usize {
        self.n + self.constraint_count()
    }

    fn constraint_count(&self) -> usize {
        self.model.constraint_count()
    }

    fn constraint_bounds(&self) -> Option<(&[f64], &[f64])> {
        self.model.constraint_bounds()
    }

    fn regularizer(&mut self) -> Option<&mut dyn Regularizer> {
        Some(&mut self.norm)
    }

    fn objective(&mut self, x: &[f64]) -> CallbackResult<f64> {
        self.model.objective(&x[..self.n])
    }

    fn constraints(&mut self, x: &[f64], c: &mut [f64]) -> CallbackResult {
        self.model.constraints(&x[..self.n], c)?;
        add(c, &x[self.n..])
    }

    fn linearize(&mut self, x: &[f64]) -> CallbackResult {
        self.model.linearize(&x[..self.n])
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> CallbackResult {
        gradient[self.n..].fill(0.0);
        self.model.gradient(&x[..self.n], &mut gradient[..self.n])
    }

    fn jacobian_product(&mut self, x: &[f64], v: &[f64], out: &mut [f64]) -> CallbackResult {
        self.model.jacobian_product(&x[..self.n], &v[..self.n], out)?;
        add(out, &v[self.n..])
    }

    fn jacobian_transpose_product(
        &mut self,
        x: &[f64],
        w: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        out[self.n..].copy_from_slice(w);
        self.model.jacobian_transpose_product(&x[..self.n], w, &mut out[..self.n])
    }

    fn hessian_product(
        &mut self,
        x: &[f64],
        y: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> CallbackResult {
        out[self.n..].fill(0.0);
        self.model.hessian_product(&x[..self.n], y, &v[..self.n], &mut out[..self.n])
    }
}
