//! One benchmark run: a problem, its size, and the solver's settings.

use std::rc::Rc;

use clap::{Args, ValueEnum};
use exapen::{Error, Kernels, Options, Problem};
use serde::Serialize;

use crate::comparison::measure_inversion;
use crate::internal::on_threads;
use crate::problems::{
    Accuracy, Alone, Chain, Control3d, Convection, Convolution, Exchange, Identification,
    Inversion, Unstructured,
};
use crate::{Measurement, measure};

/// A family of problems.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Family {
    /// Control of a semilinear elliptic equation on a cube: 2N³ variables, multigrid.
    Control3d,
    /// Discrete-time control of an oscillator: 3N variables, products only.
    Chain,
    /// A bounded coefficient of an equation on a square, from sensors: 2N² variables.
    Identification,
    /// Control of an integral equation with a dense Jacobian: 2N variables.
    Convolution,
    /// A diffusion coefficient on a cube, from sensors: 2N³ variables, state solves and a metric.
    Inversion,
    /// Control of a convection-dominated equation on a square: 2N² variables, products only.
    Convection,
    /// Control by finite elements on an irregular triangle mesh: 2N² variables, products only.
    Unstructured,
}

impl Family {
    /// The power of the size to which the number of variables is proportional.
    pub fn dimension(self) -> u32 {
        match self {
            Self::Control3d | Self::Inversion => 3,
            Self::Identification | Self::Convection | Self::Unstructured => 2,
            Self::Chain | Self::Convolution => 1,
        }
    }
}

/// A problem and how to solve it. These are the arguments of `exapen-bench solve`.
///
/// ```no_run
/// use exapen_bench::{Case, Family};
///
/// let mut case = Case::new(Family::Control3d, 15);
/// case.options.push("tol=1e-8".into());
/// println!("{}", case.run()?);
/// # Ok::<(), exapen::Error>(())
/// ```
#[derive(Args, Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Case {
    /// The family of problems.
    pub problem: Family,
    /// N: grid points along each axis, time steps or cells.
    #[arg(long, visible_alias = "grid", value_name = "N")]
    pub size: usize,
    /// The cost of the control, or the weight of the prior. Each family has its own default.
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    pub beta: Option<f64>,
    /// The bound on |u| in control3d, or on the coefficient in identification.
    #[arg(long, value_name = "U", allow_negative_numbers = true)]
    pub bound: Option<f64>,
    /// The weight λ of the term λ·h³·‖u‖₁ in control3d, which makes the control sparse. The method
    /// is then prox-gradient by default.
    #[arg(long, value_name = "WEIGHT", allow_negative_numbers = true)]
    pub l1: Option<f64>,
    /// Threads that the solver and the problem share; 0 is one for each core.
    #[arg(long, value_name = "T", default_value_t = 0)]
    pub threads: usize,
    /// The problem's own (own or multigrid), the automatic one (auto), or none. The default is
    /// its own if it has one.
    #[arg(long, value_name = "P", value_parser = ["own", "multigrid", "auto", "none"])]
    pub preconditioner: Option<String>,
    /// The optimization method.
    #[arg(long, value_name = "M")]
    pub method: Option<String>,
    /// Options of the solver. With hessian=exact, control3d gives Hessian products.
    #[arg(value_name = "KEY=VALUE")]
    pub options: Vec<String>,
    /// The relative residual of inversion's PDE solves, or v-cycle for one V-cycle. The default
    /// is 1e-8.
    #[arg(long, value_name = "A", allow_negative_numbers = true)]
    pub accuracy: Option<Accuracy>,
    /// Solve inversion by Gauss-Newton-CG instead of Exapen.
    #[arg(long, conflicts_with_all = ["compare", "method", "preconditioner"])]
    pub baseline: bool,
    /// Solve inversion by Exapen and then by Gauss-Newton-CG, and compare their costs.
    #[arg(long)]
    pub compare: bool,
}

impl Case {
    /// This member of a family, with default parameters and options.
    pub fn new(problem: Family, size: usize) -> Self {
        Self {
            problem,
            size,
            beta: None,
            bound: None,
            l1: None,
            threads: 0,
            preconditioner: None,
            method: None,
            options: Vec::new(),
            accuracy: None,
            baseline: false,
            compare: false,
        }
    }

    /// Builds the problem and solves it from x = 0, all on one pool of threads.
    pub fn run(&self) -> Result<Measurement, Error> {
        on_threads(self.threads, || {
            if self.problem == Family::Inversion {
                return measure_inversion(self, Rc::new(Alone), None);
            }
            let mut problem = self.build()?;
            let start = vec![0.0; problem.variable_count()];
            measure(&mut problem, &start, self.solver_options()?)
        })
    }

    /// This process's share of the problem, which must be `control3d` or `chain`.
    pub fn build_distributed(&self, exchange: Rc<dyn Exchange>) -> Result<Box<dyn Problem>, Error> {
        let refusal = match self.problem {
            Family::Control3d | Family::Chain => return self.build_share(exchange),
            Family::Inversion => "the slab of inversion comes from `Inversion::distributed`",
            _ => "only control3d, inversion and chain can be distributed",
        };
        Err(Error::InvalidInput(refusal.into()))
    }

    /// This process's slab of `inversion`.
    pub(crate) fn build_inversion(
        &self,
        exchange: Rc<dyn Exchange>,
        kernels: Kernels,
    ) -> Result<Inversion, Error> {
        match (self.bound, self.l1, self.preconditioner.as_deref()) {
            (Some(_), ..) => Err(lacks("bound")),
            (_, Some(_), _) => Err(lacks("ℓ1 term")),
            (.., Some("own" | "multigrid")) => {
                Err(lacks("preconditioner of its own, but state solves"))
            }
            _ => Inversion::distributed(
                self.size,
                self.beta.unwrap_or(Inversion::BETA),
                exchange,
                kernels,
            )?
            .with_accuracy(self.accuracy.unwrap_or_default()),
        }
    }

    fn refuse_inversion_flags(&self) -> Result<(), Error> {
        if self.problem != Family::Inversion
            && (self.accuracy.is_some() || self.baseline || self.compare)
        {
            return Err(lacks(
                "state solves: --accuracy, --baseline and --compare are for inversion",
            ));
        }
        Ok(())
    }

    fn configure(&self, problem: Control3d) -> Result<Control3d, Error> {
        let problem = problem.with_hessian(self.solver_options()?.get("hessian")? == "exact");
        let problem = self.l1.into_iter().try_fold(problem, Control3d::with_l1)?;
        self.bound.into_iter().try_fold(problem, Control3d::with_bound)
    }

    /// The solver's options.
    pub fn solver_options(&self) -> Result<Options, Error> {
        let mut options = Options::default();
        match self.preconditioner.as_deref() {
            None | Some("own" | "multigrid") => {}
            Some("auto") => options.set("preconditioner", "probe")?,
            Some(other) => options.set("preconditioner", other)?,
        }
        if let Some(method) = self.method.as_deref().or(self.l1.map(|_| "prox-gradient")) {
            options.set("method", method)?;
        }
        apply_settings(options, &self.options)
    }

    /// The problem.
    pub fn build(&self) -> Result<Box<dyn Problem>, Error> {
        self.build_share(Rc::new(Alone))
    }

    /// This process's share of a family that `exchange` alone distributes, or all of another.
    fn build_share(&self, exchange: Rc<dyn Exchange>) -> Result<Box<dyn Problem>, Error> {
        let (size, beta) = (self.size, |usual| self.beta.unwrap_or(usual));
        self.refuse_inversion_flags()?;
        let mut problem: Box<dyn Problem> = match (self.problem, self.bound) {
            (Family::Control3d, _) => Box::new(self.configure(Control3d::distributed(
                size,
                beta(Control3d::BETA),
                exchange,
            )?)?),
            (Family::Inversion, _) => {
                Box::new(self.build_inversion(Rc::new(Alone), Kernels::default())?)
            }
            _ if self.l1.is_some() => return Err(lacks("ℓ1 term")),
            (Family::Identification, bound) => {
                let problem = Identification::new(size, beta(Identification::BETA))?;
                Box::new(bound.into_iter().try_fold(problem, Identification::with_bound)?)
            }
            (Family::Chain, None) => {
                Box::new(Chain::distributed(size, beta(Chain::BETA), exchange)?)
            }
            (Family::Convolution, None) => {
                Box::new(Convolution::new(size, beta(Convolution::BETA))?)
            }
            (Family::Convection, None) => Box::new(Convection::new(size, beta(Convection::BETA))?),
            (Family::Unstructured, None) => {
                Box::new(Unstructured::new(size, beta(Unstructured::BETA))?)
            }
            (_, Some(_)) => return Err(lacks("bound")),
        };
        match self.preconditioner.as_deref() {
            Some("multigrid") if self.problem != Family::Control3d => Err(lacks("multigrid")),
            Some("own") if problem.preconditioner().is_none() => {
                Err(lacks("preconditioner of its own"))
            }
            _ => Ok(problem),
        }
    }
}

fn lacks(what: &str) -> Error {
    Error::InvalidInput(format!("this family has no {what}"))
}

/// The options after settings of the form key=value.
pub fn apply_settings(mut options: Options, settings: &[String]) -> Result<Options, Error> {
    for setting in settings {
        let (key, value) = setting.split_once('=').ok_or_else(|| {
            Error::InvalidInput(format!("`{setting}` is not of the form key=value"))
        })?;
        options.set(key, value)?;
    }
    Ok(options)
}
