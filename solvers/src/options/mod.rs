//! The options, defined once. Every interface and the options page derive from this list.

mod value;

use std::path::PathBuf;

use exapen_core::{Error, Kernels};
pub use value::OptionKind;
use value::{Value, choices};

choices! {
    /// The optimization method.
    Method {
        /// A line-search method on the exact ℓ2 penalty, with a log barrier for bounds. With
        /// [`Preset::Paper`] it is R2N.
        ExactPenalty = "exact-penalty",
        /// The linearized ℓq penalty, for equality constraints.
        LqPenalty = "lq-penalty",
        /// The proximal-gradient method, for a regularizer, equality constraints and bounds.
        ProxGradient = "prox-gradient",
        /// Sequential quadratic programming with an implicit trust region.
        Sqp = "sqp",
        /// The primal-dual method on a rounded weighted-ℓ1 penalty, which tends to deeper minima.
        PrimalDual = "primal-dual",
    }
}

choices! {
    /// Which rules a method follows.
    Preset {
        /// Our own, which solve more problems with fewer evaluations.
        Default = "default",
        /// Those of the method's paper.
        Paper = "paper",
    }
}

choices! {
    /// Where second derivatives come from.
    Hessian {
        /// The problem's own product if it has one, and L-BFGS otherwise.
        Auto = "auto",
        /// The problem's own product.
        Exact = "exact",
        /// Products by differences of the Lagrangian's gradient.
        Differences = "differences",
        /// Damped limited-memory BFGS.
        Lbfgs = "lbfgs",
        /// Limited-memory SR1.
        Lsr1 = "lsr1",
        /// A multiple of the weights, which makes the default method R2.
        None = "none",
    }
}

choices! {
    /// The route by which saddle-point systems are solved.
    Krylov {
        /// A factor of the whole system where the automatic preconditioner has one, and CG otherwise.
        Auto = "auto",
        /// CG on J Q⁻¹ Jᵀ + E, and with Hessian products also within the linearized constraints.
        Cg = "cg",
        /// MINRES-QLP on the whole system.
        MinresQlp = "minres-qlp",
    }
}

choices! {
    /// Where the preconditioner comes from.
    Preconditioning {
        /// The problem's own if it has one, and the automatic one otherwise.
        Auto = "auto",
        /// The automatic one, from products alone, whatever the problem offers.
        Probe = "probe",
        /// Plain Krylov iterations.
        None = "none",
    }
}

choices! {
    /// The size s of the step u ← u + s·p in the primal-dual method's weights, where p holds the
    /// rounded violations.
    WeightStep {
        /// s = 1/‖p‖.
        Normalized = "normalized",
        /// s = ‖p‖.
        Norm = "norm",
        /// s = (optimal value − dual value)/‖p‖².
        Polyak = "polyak",
    }
}

/// An option's name, type, default and meaning.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OptionInfo {
    /// The key that [`Options::set`] takes.
    pub name: &'static str,
    /// What it does, in a sentence or two.
    pub doc: &'static str,
    /// The default, as text that [`Options::set`] takes.
    pub default: String,
    /// The kind of value.
    pub kind: OptionKind,
}

/// Defines [`Options`] from lines `name(setter's type): stored type = default, test => "range";`.
macro_rules! options {
    ($($(#[doc = $doc:literal])+ $name:ident($input:ty): $stored:ty = $default:expr $(, $test:expr => $range:literal)?;)+) => {
        /// The settings of a solve. Set them by method, or by name with [`set`](Self::set).
        ///
        /// ```
        /// use exapen::{Hessian, Options};
        ///
        /// let mut options = Options::default().tol(1e-8).hessian(Hessian::Lsr1);
        /// options.set("max_iterations", "200")?;
        /// assert_eq!(options.get("hessian")?, "lsr1");
        /// # Ok::<(), exapen::Error>(())
        /// ```
        #[derive(Clone, Debug, PartialEq)]
        pub struct Options {
            $(pub(crate) $name: $stored,)+
        }

        impl Default for Options {
            fn default() -> Self {
                Self { $($name: $default,)+ }
            }
        }

        impl Options {
            $(
                $(#[doc = $doc])+
                #[must_use]
                pub fn $name(mut self, value: $input) -> Self {
                    self.$name = value.into();
                    self
                }
            )+

            /// Sets the option `key` from text. An unknown key or a bad value changes nothing.
            pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
                match key {
                    $(stringify!($name) => {
                        let value = value::parse::<$stored>(key, value)?;
                        $(value::check(key, &value, $test, $range)?;)?
                        self.$name = value;
                    })+
                    _ => return Err(unknown(key)),
                }
                Ok(())
            }

            /// The option `key`, as text that [`set`](Self::set) takes.
            pub fn get(&self, key: &str) -> Result<String, Error> {
                match key {
                    $(stringify!($name) => Ok(self.$name.show()),)+
                    _ => Err(unknown(key)),
                }
            }

            /// Every option's name, meaning, default and kind.
            pub fn describe() -> Vec<OptionInfo> {
                let defaults = Self::default();
                vec![$(OptionInfo {
                    name: stringify!($name),
                    doc: concat!($($doc),+).trim_start(),
                    default: defaults.$name.show(),
                    kind: <$stored>::KIND,
                },)+]
            }

            fn check_ranges(&self) -> Result<(), Error> {
                $($(value::check(stringify!($name), &self.$name, $test, $range)?;)?)+
                Ok(())
            }
        }
    };
}

options! {
    /// The optimization method.
    method(Method): Method = Method::ExactPenalty;
    /// `paper` follows the method's published rules instead of ours.
    preset(Preset): Preset = Preset::Default;
    /// The bound on the primal and dual residuals of a solution. `auto` is 1e-6, or 1e-3 in `f32`.
    tol(f64): Option<f64> = None, |tol| tol.is_none_or(|tol| tol > 0.0 && tol.is_finite()) => "positive and finite";
    /// The relative error of the callbacks' results: 1e-7 for a model in `float32`, or the tolerance of
    /// its inner solves. `auto` is the rounding error of the number type.
    precision(f64): Option<f64> = None, |precision| precision.is_none_or(|precision| precision > 0.0 && precision <= 0.01) => "above 0 and at most 0.01";
    /// Where second derivatives come from. `auto` is `exact` if the problem has a Hessian product,
    /// and `lbfgs` otherwise.
    hessian(Hessian): Hessian = Hessian::Auto;
    /// The number of quasi-Newton pairs. Each takes two vectors of length n, for BFGS in single precision.
    memory(usize): usize = 6, |pairs| (1..=100).contains(pairs) => "from 1 to 100";
    /// In place of `memory` for a problem with states or a metric: the pairs on the controls, each of
    /// which takes 8 bytes a control. `auto` is as many as fit into 224 bytes a variable or 32 MiB, but
    /// at most 200, or two a control.
    control_memory(usize): Option<usize> = None, |pairs| pairs.is_none_or(|pairs| (1..=1000).contains(&pairs)) => "from 1 to 1000";
    /// The exponent of `lq-penalty`. Near 1 the penalty is nearly exact, and at 2 it is quadratic.
    q(f64): f64 = 1.1, |q| *q > 1.0 && *q <= 2.0 => "above 1 and at most 2";
    /// For `lq-penalty`: the first ρ. With `preset=paper` it then stays, as in the paper's Table 1.
    /// `auto` is the objective's scale, or with `preset=paper` 100, rising by Algorithm 4.1.
    rho(f64): Option<f64> = None, |rho| rho.is_none_or(|rho| rho > 0.0 && rho.is_finite()) => "positive and finite";
    /// For `lq-penalty`: the first weight β of the proximal term, and with `preset=paper` the least.
    /// `auto` is tiny, or 1 with `preset=paper`.
    beta(f64): Option<f64> = None, |beta| beta.is_none_or(|beta| beta > 0.0 && beta.is_finite()) => "positive and finite";
    /// The Krylov method for steps. `auto` is `cg`, but lets the automatic preconditioner factorize the
    /// Hessian too. `minres-qlp` works on the whole system, and can overlook negative curvature.
    krylov(Krylov): Krylov = Krylov::Auto;
    /// `auto` is the problem's own preconditioner if it has one, and the automatic one otherwise.
    /// `probe` is the automatic one from products alone, whatever the problem offers.
    preconditioner(Preconditioning): Preconditioning = Preconditioning::Auto;
    /// For a problem that names its states: solve with them by the automatic preconditioner's multigrid
    /// or factor, in place of `state_solve` and `adjoint_solve`. It needs a sparse J, and one rank.
    automatic_solves(bool): bool = false;
    /// The products that the automatic preconditioner may spend to recover one matrix.
    preconditioner_products(usize): usize = 1000;
    /// The memory that the automatic preconditioner may hold, in MiB. `auto` is 1024, or 2 KiB for
    /// each variable and constraint if that is more.
    preconditioner_megabytes(usize): Option<usize> = None;
    /// For `primal-dual`: the first weight of every constraint. A small one tends to lead to deeper
    /// minima. `auto` comes from an estimate of the multipliers, or is 0.3 with `preset=paper`.
    initial_weight(f64): Option<f64> = None, |weight| weight.is_none_or(|weight| (1e-12..=1e12).contains(&weight)) => "from 1e-12 to 1e12";
    /// For `primal-dual`: the rounding width is 1/(k+1)^power after k updates of the weights. `auto`
    /// divides it by 64 at each update, or is 6 with `preset=paper`.
    rounding_power(f64): Option<f64> = None, |power| power.is_none_or(|power| (0.1..=100.0).contains(&power)) => "from 0.1 to 100";
    /// For `primal-dual`: the rule for the step in the weights. `polyak` needs `optimal_value`.
    weight_step(WeightStep): WeightStep = WeightStep::Normalized;
    /// For `weight_step=polyak`: the least objective, or an estimate of it from above.
    optimal_value(f64): Option<f64> = None, |value| value.is_none_or(f64::is_finite) => "finite";
    /// For `primal-dual` with an `initial_weight`: how often a run that is held at an infeasible point
    /// may start afresh, at random within the bounds. `preset=paper` never does.
    max_redraws(usize): usize = 5;
    /// The limit on iterations.
    max_iterations(usize): usize = 3000;
    /// The limit on evaluations of f and c. `auto` is no limit.
    max_evaluations(usize): Option<usize> = None;
    /// The limit on products J·v and Jᵀ·w together. `auto` is no limit.
    max_products(usize): Option<usize> = None;
    /// The limit on wall-clock time, in seconds. It is tested before every callback.
    max_seconds(f64): f64 = f64::INFINITY, |seconds| *seconds >= 0.0 => "at least 0";
    /// The limit on the iterations of one Krylov solve. The table and the report say when it is reached.
    max_krylov_iterations(usize): usize = 10_000, |count| *count >= 1 => "at least 1";
    /// Threads for the solver's vector operations. 0 uses the current `rayon` pool. The result is
    /// bitwise the same for any number.
    threads(usize): usize = 0, |count| *count <= 1024 => "at most 1024";
    /// Whether to test at the start, with one or two products, that Jᵀ·w is the transpose of J·v.
    check_adjoint(bool): bool = true;
    /// Whether to print a table of iterations to standard output.
    verbose(bool): bool = false;
    /// Whether to print the report to standard output as one line of JSON, for `exapen-bench scale`.
    json(bool): bool = false;
    /// A file to which the whole state is saved: periodically, on an observer's request, and when
    /// a limit, a request or a callback's error ends the solve. A file that is no checkpoint is never replaced.
    checkpoint(impl Into<PathBuf>): PathBuf = PathBuf::new();
    /// Iterations between checkpoints. 0 saves only on request and at a stop.
    checkpoint_interval(usize): usize = 10;
    /// A checkpoint from which to continue, in place of the start.
    resume(impl Into<PathBuf>): PathBuf = PathBuf::new();
    /// Whether to continue from the file of `checkpoint` if it exists, in place of the start or
    /// `resume`. One command then serves a first job and the requeued ones.
    resume_if_exists(bool): bool = false;
}

impl Options {
    pub(crate) fn saves(&self) -> bool {
        !self.checkpoint.as_os_str().is_empty()
    }

    pub(crate) fn resumes(&self) -> bool {
        !self.resume.as_os_str().is_empty()
    }

    /// Refuses options that would send the processes of a distributed solve down different paths.
    pub(crate) fn check_shared(&self, kernels: &Kernels) -> Result<(), Error> {
        if kernels.ranks() == 1 {
            return Ok(());
        }
        kernels.agree(self.check())?;
        let mut shared = Self::describe();
        shared.retain(|option| !["max_seconds", "threads", "verbose"].contains(&option.name));
        let mut extremes = Vec::new();
        for option in &shared {
            let text = self.get(option.name)?;
            let digest = match option.kind {
                OptionKind::Path => f64::from(text.is_empty()),
                _ => f64::from(crc32fast::hash(text.as_bytes())),
            };
            extremes.extend([digest, -digest]);
        }
        kernels.all_max(&mut extremes)?;
        match shared.iter().zip(extremes.chunks(2)).find(|(_, pair)| pair[0] != -pair[1]) {
            Some((OptionInfo { name, .. }, _)) => Err(Error::InvalidInput(format!(
                "the ranks differ in option `{name}`: here it is `{}`",
                self.get(name)?
            ))),
            None => Ok(()),
        }
    }

    /// Refuses values out of range, and options that contradict each other.
    pub(crate) fn check(&self) -> Result<(), Error> {
        self.check_ranges()?;
        if self.weight_step == WeightStep::Polyak && self.optimal_value.is_none() {
            return Err(Error::InvalidInput("weight_step=polyak needs optimal_value".into()));
        }
        if self.resume_if_exists && !self.saves() {
            return Err(Error::InvalidInput("resume_if_exists=true needs checkpoint".into()));
        }
        Ok(())
    }
}

fn unknown(key: &str) -> Error {
    let names: Vec<_> = Options::describe().iter().map(|option| option.name).collect();
    Error::InvalidInput(format!("unknown option `{key}`; the options are {}", names.join(", ")))
}
