//! Section 6 of Diouane, Gollier and Orban: Algorithm 4.1 with R2 and with R2N, beside our rules.

use std::io::Write;

use exapen::{BoxError, Hessian, Options, Preset, Problem, Report, Status, solve};
use exapen_ampl::Model;

use super::Experiment;

const TOLERANCE: f64 = 1e-3;
const MOST_VARIABLES: usize = 300;

/// The paper limits only the time. A limit on iterations gives the same result on every machine.
const ITERATIONS: usize = 10_000;

const VARIANTS: [(&str, Preset, Hessian); 6] = [
    ("paper R2", Preset::Paper, Hessian::None),
    ("paper L-BFGS", Preset::Paper, Hessian::Lbfgs),
    ("paper L-SR1", Preset::Paper, Hessian::Lsr1),
    ("ours R2", Preset::Default, Hessian::None),
    ("ours L-BFGS", Preset::Default, Hessian::Lbfgs),
    ("ours L-SR1", Preset::Default, Hessian::Lsr1),
];

const PUBLISHED: &str = "\
Published, on 50 problems, as performance profiles without counts: R2 and L-BFGS are about as robust
as Ipopt and Percival, and L-SR1 is nearly identical to L-BFGS. R2 finds SSINE and VANDANIUMS
infeasible, and R2N only VANDANIUMS.";

pub(super) fn run(experiment: &Experiment, out: &mut dyn Write) -> Result<(), BoxError> {
    let mut models = experiment.models(|_| true)?;
    models.retain(|(_, model)| qualifies(model));
    if models.is_empty() {
        let rule = format!("only equality constraints, and m < n ≤ {MOST_VARIABLES}");
        return Err(format!("no problem in the folder has {rule}").into());
    }
    writeln!(out, "Evaluations of f and c / of ∇f, to tol = {TOLERANCE:e}\n")?;
    line(out, "problem", VARIANTS.iter().map(|variant| variant.0.into()))?;
    let mut table = Vec::new();
    for (name, model) in &mut models {
        let (start, mut row) = (model.start().to_vec(), Vec::new());
        for (_, preset, hessian) in VARIANTS {
            let options = Options::default().preset(preset).hessian(hessian);
            row.push(solve(model, &start, &options.tol(TOLERANCE).max_iterations(ITERATIONS)).ok());
        }
        line(out, name, row.iter().map(cell))?;
        table.push(row.into_iter().map(solved_counts).collect::<Vec<_>>());
    }

    let variants = || 0..VARIANTS.len();
    let solved = |k: usize| table.iter().filter(|row| row[k].is_some()).count();
    line(out, "solved", variants().map(|k| format!("{} of {}", solved(k), table.len())))?;
    table.retain(|row| row.iter().all(Option::is_some));
    if !table.is_empty() {
        let mean = |k: usize, kind: usize| {
            let logarithms = table.iter().filter_map(|row| row[k]).map(|n| (n[kind] as f64).ln());
            (logarithms.sum::<f64>() / table.len() as f64).exp()
        };
        line(out, "mean", variants().map(|k| format!("{:.1} / {:.1}", mean(k, 0), mean(k, 1))))?;
        writeln!(out, "\nThe mean is geometric, over the {} that all solve.", table.len())?;
    }
    Ok(writeln!(out, "{PUBLISHED}")?)
}

/// The paper's selection of problems.
fn qualifies(model: &Model) -> bool {
    let (n, m) = (model.variable_count(), model.constraint_count());
    let unbounded = |side: &[f64]| side.iter().all(|bound| bound.is_infinite());
    (1..n).contains(&m)
        && n <= MOST_VARIABLES
        && model.constraint_bounds().is_none_or(|(lower, upper)| lower == upper)
        && model.variable_bounds().is_none_or(|(lower, upper)| unbounded(lower) && unbounded(upper))
}

fn solved_counts(report: Option<Report>) -> Option<[usize; 2]> {
    let counts = report.filter(|report| report.status == Status::Solved)?.counts;
    Some([counts.evaluations, counts.gradients])
}

fn cell(report: &Option<Report>) -> String {
    match report {
        Some(Report { status: Status::Solved, counts, .. }) => {
            format!("{} / {}", counts.evaluations, counts.gradients)
        }
        Some(report) => report.status.to_string(),
        None => "error".into(),
    }
}

fn line(
    out: &mut dyn Write,
    label: &str,
    mut cells: impl Iterator<Item = String>,
) -> std::io::Result<()> {
    write!(out, "{label:12}")?;
    cells.try_for_each(|cell| write!(out, " {cell:>15}"))?;
    writeln!(out)
}
