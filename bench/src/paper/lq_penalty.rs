//! Table 1 of El Bourkhissi and Necoara: eight problems, for q = 1.001, 1.5 and 2.

use std::io::Write;

use exapen::{BoxError, Method, Options, Preset, solve};

use super::Experiment;

const EXPONENTS: [f64; 3] = [1.001, 1.5, 2.0];

/// The paper's bound on the violation, and half a unit in the last place of its objectives.
const VIOLATION: f64 = 1e-5;
const LAST_PLACE: f64 = 0.005;

/// The objectives, under the sizes to which they belong: the table has others for DTOC4 and DTOC6.
const PUBLISHED: [(&str, f64); 8] = [
    ("DTOC4-100", 2.95),
    ("DTOC4-500", 2.88),
    ("DTOC5-50", 1.53),
    ("DTOC5-100", 1.53),
    ("DTOC6-101", 727.98),
    ("DTOC6-501", 6846.61),
    ("ORTHREGA-3", 414.53),
    ("ORTHREGA-4", 1664.80),
];

pub(super) fn run(experiment: &Experiment, out: &mut dyn Write) -> Result<(), BoxError> {
    let published = |name: &str| PUBLISHED.iter().find(|row| row.0 == name);
    let models = experiment.models(|name| published(name).is_some())?;
    writeln!(
        out,
        "{:19}{:>11} |{:>42} |{:>42}",
        "", "published", "preset=paper", "preset=default"
    )?;
    let ours = format!("{:>15} {:>5} {:>10} {:>9}", "status", "steps", "objective", "violation");
    writeln!(out, "{:12} {:6} {:>10} |{ours} |{ours}", "problem", "q", "objective")?;
    let (mut reached, mut runs) = ([0; 2], 0);
    for (name, mut model) in models {
        let Some(&(_, objective)) = published(&name) else { continue };
        let start = model.start().to_vec();
        for q in EXPONENTS {
            write!(out, "{name:12} {q:<6} {objective:10.2}")?;
            for (preset, reached) in [Preset::Paper, Preset::Default].into_iter().zip(&mut reached)
            {
                let options = Options::default().method(Method::LqPenalty).preset(preset).q(q);
                let report = solve(&mut model, &start, &options)?;
                let (f, violation) = (report.objective, report.primal_residual);
                write!(
                    out,
                    " |{:>15} {:5} {f:10.4} {violation:9.1e}",
                    report.status, report.iterations
                )?;
                *reached += usize::from(violation <= VIOLATION && f <= objective + LAST_PLACE);
            }
            runs += 1;
            writeln!(out)?;
        }
    }
    let [paper, default] = reached;
    writeln!(
        out,
        "\nViolation at most {VIOLATION:e} and the published objective or lower: {paper} of {runs} \
         with preset=paper, {default} with preset=default.\nThe paper stops when f changes by less \
         than 1e-3. We stop at a KKT error of 1e-6, which takes more steps."
    )?;
    Ok(())
}
