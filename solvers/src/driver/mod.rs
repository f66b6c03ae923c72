//! The loop that all methods share: measuring, stopping, reporting and restarting.

mod newton;
mod rescaling;
mod restart;
mod restoration;
mod resume;
mod scaling;
mod setup;
mod states;

use std::any::Any;
use std::sync::atomic::{AtomicBool, Ordering};

use exapen_core::internal::{Interruption, Random};
use exapen_core::{Error, Kernels, Problem, Scalar};

use crate::checkpoint::{self, Saver};
use crate::engine::bounds::ActiveSet;
use crate::engine::step::StepSolver;
use crate::engine::verdict::{Judge, Verdict};
use crate::engine::{Quadratic, Steering};
use crate::methods::{self, Algorithm, Outcome};
use crate::model::{Context, Evaluator, Limits, Model, Residuals, START_MARGIN, Scratch, Trial};
use crate::report::CappedSolves;
use crate::{Control, Options, Progress, Report, Start, Status, table};

/// How often the start may be evaluated while its distance from the bounds is fitted to its scales.
const PLACEMENTS: usize = 4;

type Observer<'a, T> = &'a mut dyn FnMut(&Progress<'_, T>) -> Control;

/// A [`Driver`] behind a pointer.
pub(crate) trait AnyDriver<T: Scalar> {
    fn solve(
        &mut self,
        kernels: &Kernels,
        options: &Options,
        stop: Option<&AtomicBool>,
        problem: &mut dyn Problem<T>,
        start: Start<'_, T>,
        observer: Observer<'_, T>,
    ) -> Result<&Report<T>, Error>;

    fn report(&self) -> Option<&Report<T>>;

    fn into_report(self: Box<Self>) -> Report<T>;
}

/// The driver for `T`. The one for `f64` is compiled here, once, rather than each time that a
/// program which uses it is built.
pub(crate) fn driver<T: Scalar>(
    kernels: &Kernels,
    options: &Options,
) -> Result<Box<dyn AnyDriver<T>>, Error> {
    #[inline(never)]
    fn compiled(kernels: &Kernels, options: &Options) -> Result<Box<dyn Any>, Error> {
        let driver: Box<dyn AnyDriver<f64>> = Box::new(Driver::new(kernels, options)?);
        Ok(Box::new(driver))
    }
    if const { T::EPSILON == f64::EPSILON } {
        Ok(*compiled(kernels, options)?.downcast().expect("only f64 has its epsilon"))
    } else {
        Ok(Box::new(Driver::new(kernels, options)?))
    }
}

/// Everything that a solver keeps between solves.
struct Driver<T: Scalar> {
    model: Model<T>,
    run: Run<T>,
    /// The last solve got far enough to have a report.
    reported: bool,
}

/// The state of a solve, apart from the model.
struct Run<T: Scalar> {
    method: Box<dyn Algorithm<T>>,
    solver: StepSolver<T>,
    judge: Judge<T>,
    scratch: Scratch<T>,
    /// The workspace of the steps that test a verdict.
    program: Quadratic<T>,
    active_set: ActiveSet<T>,
    iteration: usize,
    /// Steps are on the state equations alone, and the iteration at which the method's own begin.
    settling: bool,
    first_step: usize,
    absence: states::Absence,
    /// Watches the penalty of steps in the null space.
    blockage: Steering,
    /// Steps are Newton's on a square system, which began at this origin.
    newton: bool,
    origin: Trial<T>,
    /// The starts that have been drawn at random.
    redraws: usize,
    /// The best point's error when the run's pace was last looked at.
    paced: f64,
    /// The variables have proved to be about equally stiff.
    is_even: bool,
    /// The preconditioner of the steps, while another one serves a verdict.
    preconditioner: Option<&'static str>,
}

impl<T: Scalar> Driver<T> {
    fn new(kernels: &Kernels, options: &Options) -> Result<Self, Error> {
        let run = Run {
            method: methods::create(options),
            solver: StepSolver::new(kernels)?,
            judge: Judge::default(),
            scratch: Scratch::default(),
            program: Quadratic::default(),
            active_set: ActiveSet::default(),
            iteration: 0,
            settling: false,
            first_step: 0,
            absence: states::Absence::Never,
            blockage: Steering::default(),
            newton: false,
            origin: Trial::default(),
            redraws: 0,
            paced: 0.0,
            is_even: false,
            preconditioner: None,
        };
        Ok(Self { model: Model::default(), run, reported: false })
    }
}

impl<T: Scalar> AnyDriver<T> for Driver<T> {
    fn report(&self) -> Option<&Report<T>> {
        self.reported.then_some(&self.run.judge.best.report)
    }

    fn into_report(self: Box<Self>) -> Report<T> {
        self.run.judge.best.report
    }

    fn solve(
        &mut self,
        kernels: &Kernels,
        options: &Options,
        stop: Option<&AtomicBool>,
        problem: &mut dyn Problem<T>,
        start: Start<'_, T>,
        observer: Observer<'_, T>,
    ) -> Result<&Report<T>, Error> {
        let _span = tracing::info_span!("solve", method = options.method.name()).entered();
        self.reported = false;
        kernels.test_all_reduce()?;
        options.check_shared(kernels)?;
        let requeued = checkpoint::requeued(options, kernels)?;
        let options = requeued.as_ref().unwrap_or(options);
        let evaluator = Evaluator::new(
            problem,
            kernels,
            Limits::new(options, stop.filter(|_| !options.saves())),
        )?;
        self.run.solver.hessian.release_metric();
        let mut cx = Context::new(options, &mut self.model, evaluator)?;
        if options.verbose && kernels.rank() == 0 {
            cx.calls().start_pulse();
        }
        let run = &mut self.run;
        methods::check_support(&cx, &*run.method)?;
        run.method.choose(&cx)?;
        let newton = run.method.can_reduce(options)
            && newton::is_square(&cx)?
            && start.multipliers.is_none();
        setup::place_start(&mut cx, start, run.margin(start))?;

        let mut saver = Saver::new(options, kernels)?;

        run.clear(&cx);
        run.newton = newton && !options.resumes();
        let begun = if options.resumes() { run.resume(&mut cx) } else { run.begin(&mut cx, start) };
        if options.resumes() && begun.is_err() {
            run.clear(&cx);
        }
        self.reported = !matches!(begun, Err(Error::InvalidInput(_) | Error::Checkpoint(_)));
        let ending = begun.and_then(|()| run.iterate(&mut cx, saver.as_mut(), stop, observer));
        let ending = ending.or_else(|error| match error {
            Error::Interrupted(Interruption::Evaluations | Interruption::Products) => {
                Ok(Status::EvaluationLimit)
            }
            Error::Interrupted(Interruption::Time) => Ok(Status::TimeLimit),
            Error::Interrupted(Interruption::Requested) => Ok(Status::Stopped),
            error => Err(error),
        });
        // A limit may have come between one rank's failure and the all-reduce that reports it.
        let ending = ending.and_then(|status| match kernels.agree(Ok(())) {
            Ok(()) | Err(Error::Interrupted(_)) => Ok(status),
            Err(error) => Err(error),
        });
        let ending = match &mut saver {
            Some(saver) => resume::save_at_end(saver, kernels, ending),
            None => ending,
        };

        let way = if run.newton {
            Some("Newton's, on a square system")
        } else {
            run.method.describe_steps()
        };
        run.judge.best.report.steps = way.unwrap_or(run.describe_steps(&cx));
        let (report, calls) = (&mut run.judge.best.report, cx.calls());
        report.status = *ending.as_ref().unwrap_or(&Status::Failed);
        (report.iterations, report.counts, report.times) =
            (run.iteration, calls.counts, calls.times);
        report.failed_checkpoints = saver.map_or(0, |saver| saver.failures);
        report.times.total = calls.elapsed();
        report.preconditioner = run.preconditioner.unwrap_or(run.solver.preconditioner_in_use(&cx));
        ending.map(|_| &run.judge.best.report)
    }
}

impl<T: Scalar> Run<T> {
    fn clear(&mut self, cx: &Context<'_, T>) {
        self.judge.clear(cx);
        self.method.resize(cx);
        self.scratch.resize(cx.lengths());
        self.program.resize(cx.lengths());
        self.active_set.resize(cx);
        self.solver.forget_preconditioner();
        (self.iteration, self.redraws, self.paced, self.preconditioner) =
            (0, 0, f64::INFINITY, None);
        (self.settling, self.newton, self.is_even, self.first_step) = (false, false, false, 0);
        (self.absence, self.blockage) = (states::Absence::Never, Steering::default());
    }

    /// The share of its scale by which the start is moved inside its bounds.
    fn margin(&self, start: Start<'_, T>) -> f64 {
        if self.method.needs_interior() && start.multipliers.is_none() { START_MARGIN } else { 0.0 }
    }

    /// Evaluates and scales the problem at the start, and starts the method.
    fn begin(&mut self, cx: &mut Context<'_, T>, start: Start<'_, T>) -> Result<(), Error> {
        if cx.model.proximal.present {
            cx.admit_trial()?;
            self.judge.best.clear(cx);
        }
        cx.load_partition(self.method.can_reduce(cx.options))?;
        cx.calibrate_metric()?;
        cx.evaluate().or_else(|error| cx.leave_bounds(error, START_MARGIN))?;
        self.judge.best.record_start(cx)?;
        cx.advance().or_else(|error| cx.retreat(error, START_MARGIN))?;
        let (mut random, placement) =
            (Random::new(cx.kernels.rank() as u64), (start, self.margin(start)));
        for attempt in 1..=PLACEMENTS {
            let misplaced = setup::reconsider_start(
                cx,
                placement,
                (&mut self.scratch, &mut self.program.bottom),
                &mut random,
            )?;
            if !misplaced || attempt == PLACEMENTS || cx.try_evaluate()?.is_some() {
                break;
            }
            cx.advance()?;
        }
        setup::scale_functions(cx, &mut self.scratch, &mut random)?;
        setup::check_products(cx, &mut self.scratch, &mut random)?;
        cx.scale_metric()?;
        self.solver.begin(cx)?;
        let (residuals, warm) = (Residuals::measure(cx)?, start.multipliers.is_some());
        self.judge.begin(cx, &residuals)?;
        self.method.reset(cx);
        if warm && self.judge.is_solution(cx, &mut self.solver, &residuals, &mut self.scratch)? {
            return Ok(());
        }
        self.settling = cx.is_reduced()
            && cx.model.partition.has_states
            && !warm
            && residuals.primal > cx.target;
        self.newton &= !cx.is_reduced();
        if self.newton {
            return self.begin_newton(cx, start.x);
        }
        if !self.settling {
            self.solver.start(cx, warm)?;
        }
        self.method.start(cx, &mut self.solver, warm.then_some(&residuals))
    }

    fn iterate(
        &mut self,
        cx: &mut Context<'_, T>,
        mut saver: Option<&mut Saver>,
        stop: Option<&AtomicBool>,
        observer: Observer<'_, T>,
    ) -> Result<Status, Error> {
        let (first, mut capped) = (self.iteration, cx.calls().counts.capped_krylov_solves);
        loop {
            let counts = cx.calls().counts;
            let residuals = Residuals::measure_or_simplify(cx)?;
            let conclusion =
                self.judge.conclude(cx, &mut self.solver, &residuals, &mut self.scratch)?;
            self.preconditioner = conclusion.map(|_| self.solver.preconditioner_in_use(cx));
            let escapes = conclusion == Some(Status::Solved)
                && self.judge.leave_saddle(cx, &mut self.solver, &mut self.program)?;
            let conclusion = conclusion.filter(|_| !escapes);
            if let (Some(saver), None) = (&mut saver, conclusion) {
                self.hold(cx, saver, counts);
            }
            let control = self.announce(cx, &residuals, &mut capped, observer);
            let requested =
                control == Control::Stop || stop.is_some_and(|flag| flag.load(Ordering::Relaxed));
            let mut requests = [requested, control == Control::Checkpoint].map(f64::from);
            cx.kernels.all_max(&mut requests)?;
            let [stops, saves] = requests.map(|request| request > 0.0);
            if let Some(status) = conclusion {
                return Ok(status);
            }
            if stops || self.iteration >= cx.options.max_iterations {
                return Ok(if stops { Status::Stopped } else { Status::IterationLimit });
            }
            let due = self.iteration > first
                && self.iteration.is_multiple_of(cx.options.checkpoint_interval);
            match &mut saver {
                Some(saver) if saves => saver.save(cx.kernels)?,
                Some(saver) if due => saver.save_or_warn(cx.kernels)?,
                _ => {}
            }
            if escapes {
                self.judge.note_saddle(cx);
                self.restart_warm(cx)?;
                self.iteration += 1;
            } else if let Some(status) = self.step(cx, &residuals)? {
                return Ok(status);
            }
        }
    }

    /// Takes the method's next step, or deals with a dead end.
    fn step(
        &mut self,
        cx: &mut Context<'_, T>,
        residuals: &Residuals,
    ) -> Result<Option<Status>, Error> {
        let _span = tracing::debug_span!("iteration", number = self.iteration + 1).entered();
        if self.newton {
            self.newton_step(cx, residuals)?;
            self.iteration += 1;
            return Ok(None);
        }
        let explores = self.method.explores(cx.options) && self.redraws < cx.options.max_redraws;
        match self.judge.review(
            cx,
            &mut self.solver,
            (residuals, self.iteration),
            explores,
            &mut self.scratch,
        )? {
            Verdict::Continue if self.settling && self.settle_states(cx)? => {}
            Verdict::Continue if self.return_to_null_space(cx, residuals)? => {}
            Verdict::Continue => {
                cx.tolerance = self.judge.tighten(cx, residuals);
                self.solver.begin_iteration(cx, residuals);
                self.method.exchange_scratch(&mut self.scratch);
                let outcome = self.method.step(cx, &mut self.solver, residuals);
                self.method.exchange_scratch(&mut self.scratch);
                let outcome = match outcome {
                    Err(error) => self.retreat(cx, error).map(|()| Outcome::Advanced)?,
                    Ok(outcome) => outcome,
                };
                self.judge.stuck = outcome == Outcome::Stuck;
                if outcome == Outcome::Trapped && explores {
                    self.redraw(cx)?;
                } else if outcome == Outcome::Strained || self.is_blocked(cx, residuals) {
                    self.relieve(cx, residuals)?;
                } else if setup::is_scaled(cx) {
                    self.follow_scales(cx, residuals)?;
                }
            }
            Verdict::Redraw => self.redraw(cx)?,
            Verdict::DeadEnd(dead_end) => {
                if let Some(status) = self.recover(cx, residuals, dead_end)? {
                    return Ok(Some(status));
                }
            }
            Verdict::End(status) => return Ok(Some(status)),
        }
        self.iteration += 1;
        Ok(None)
    }

    /// Shows the current point. `capped` counts the capped Krylov solves that have been shown.
    fn announce(
        &self,
        cx: &Context<'_, T>,
        residuals: &Residuals,
        capped: &mut usize,
        observer: Observer<'_, T>,
    ) -> Control {
        let (at, mut calls) = (&cx.model.at, cx.calls());
        let progress = Progress {
            iteration: self.iteration,
            x: &at.x,
            multipliers: &at.multipliers,
            objective: at.objective,
            primal_residual: residuals.primal,
            dual_residual: residuals.dual,
            parameters: if self.iteration == 0 {
                Default::default()
            } else {
                self.method.parameters()
            },
            counts: calls.counts,
            elapsed: calls.elapsed(),
        };
        progress.trace();
        if cx.options.verbose && cx.kernels.rank() == 0 {
            progress.print();
            let before = std::mem::replace(capped, calls.counts.capped_krylov_solves);
            if *capped > before {
                table::print_line(format_args!("     {}", CappedSolves(*capped - before)));
            }
            calls.start_pulse();
        }
        observer(&progress)
    }
}
