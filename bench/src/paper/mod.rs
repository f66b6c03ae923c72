//! The experiments of the methods' papers, rerun, with the published figures beside ours.

mod exact_penalty;
mod lq_penalty;
mod primal_dual;
mod prox_gradient;
mod sqp;

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use exapen::BoxError;
use exapen_ampl::Model;

/// A paper, by the name of its method.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
#[non_exhaustive]
pub enum Paper {
    /// Diouane, Gollier and Orban, section 6: small equality-constrained CUTEst problems.
    ExactPenalty,
    /// Bonnans and Launay: the rates that they prove, and convergence on any folder of problems.
    Sqp,
    /// El Bourkhissi and Necoara, Table 1: DTOC4, DTOC5, DTOC6 and ORTHREGA for three q.
    LqPenalty,
    /// Dai, Qu and Robinson, Tables A.1 and A.2: CUTEst problems with ℓ1-penalized slacks.
    ProxGradient,
    /// Burachik, Kaya and Price, section 5.2: HS79, Markov–Dubins paths and kissing numbers.
    PrimalDual,
}

/// A paper's experiment. These are the arguments of `exapen-bench paper`.
///
/// ```no_run
/// use exapen_bench::paper::{Experiment, Paper};
///
/// let mut experiment = Experiment::new(Paper::ExactPenalty);
/// experiment.problems = Some("cutest".into());
/// experiment.run(&mut std::io::stdout())?;
/// # Ok::<(), exapen::BoxError>(())
/// ```
#[derive(Args, Clone, Debug)]
#[non_exhaustive]
pub struct Experiment {
    /// The method whose paper it is.
    pub name: Paper,
    /// A folder of .nl files, for experiments on CUTEst problems.
    #[arg(long, value_name = "DIR")]
    pub problems: Option<PathBuf>,
    /// At most this many random starts for each problem, in experiments that draw them.
    #[arg(long, value_name = "COUNT")]
    pub starts: Option<NonZeroUsize>,
}

impl Experiment {
    /// This paper's experiment, with no folder of problems.
    pub fn new(name: Paper) -> Self {
        Self { name, problems: None, starts: None }
    }

    /// Runs it, and writes its tables to `out`.
    pub fn run(&self, out: &mut dyn Write) -> Result<(), BoxError> {
        match self.name {
            Paper::ExactPenalty => exact_penalty::run(self, out),
            Paper::Sqp => sqp::run(self, out),
            Paper::LqPenalty => lq_penalty::run(self, out),
            Paper::ProxGradient => prox_gradient::run(self, out),
            Paper::PrimalDual => primal_dual::run(self, out),
        }
    }

    /// The models in the folder whose names are `wanted`, sorted by name. There is at least one.
    fn models(&self, wanted: impl Fn(&str) -> bool) -> Result<Vec<(String, Model)>, BoxError> {
        let folder = self.problems.as_ref();
        let folder = folder.ok_or("this experiment needs --problems DIR, a folder of .nl files")?;
        let unreadable = |error| format!("cannot read the folder {}: {error}", folder.display());
        let mut models = Vec::new();
        for entry in std::fs::read_dir(folder).map_err(unreadable)? {
            let path = entry.map_err(unreadable)?.path();
            let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
            if path.extension().is_some_and(|extension| extension == "nl") && wanted(&name) {
                let model = Model::read(&path).map_err(|error| format!("{name}.nl: {error}"))?;
                models.push((name, model));
            }
        }
        if models.is_empty() {
            return Err(format!("{} has no .nl file of this experiment", folder.display()).into());
        }
        models.sort_by(|a, b| a.0.cmp(&b.0));
        Ok(models)
    }
}
