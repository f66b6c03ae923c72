//! Saving the state of a solve, and continuing from it.

use exapen_core::internal::Archive;
use exapen_core::{Error, Kernels, Scalar};

use super::Run;
use crate::checkpoint::{Resumption, Saver};
use crate::model::{Context, Model, Residuals};
use crate::{Counts, Status};

impl<T: Scalar> Run<T> {
    /// Gives `saver` the state, with the `counts` from before the point was judged, since a resumed
    /// solve judges it again.
    pub(super) fn hold(&mut self, cx: &mut Context<'_, T>, saver: &mut Saver, counts: Counts) {
        let now = std::mem::replace(&mut cx.calls().counts, counts);
        saver.hold(cx, self.iteration, |cx, archive| {
            cx.model.at.persist(archive);
            cx.model.metric.persist(archive);
            cx.model.scales.persist(archive);
            cx.model.partition.persist(archive);
            self.persist(cx, archive);
        });
        cx.calls().counts = now;
    }

    /// Takes the place of a start. The problem is evaluated once at the saved point, both to
    /// linearize it there and to see that it is the problem that was saved.
    pub(super) fn resume(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        cx.load_partition(self.method.can_reduce(cx.options))?;
        cx.calibrate_metric()?;
        let (kernels, mut file) = (cx.kernels, Resumption::open(cx)?);
        file.read(kernels, |archive| cx.model.at.persist(archive))?;
        if !self.revisit(cx)? {
            return Err(file.refusal(
                "it is from another problem: f, c or their derivatives at its point differ from \
                 those that it holds",
            ));
        }
        file.read(kernels, |archive| cx.model.metric.persist(archive))?;
        file.read(kernels, |archive| cx.model.scales.persist(archive))?;
        if !(cx.model.scales.are_sound(kernels)? && cx.model.metric.is_sound(kernels)?) {
            return Err(file.refusal("it is damaged: its scales are out of range"));
        }
        file.read(kernels, |archive| cx.model.partition.persist(archive))?;
        cx.scale_metric()?;
        // What the file lacks keeps the value that it would have at a start from here.
        self.solver.begin(cx)?;
        self.judge.begin(cx, &Residuals::measure(cx)?)?;
        self.method.reset(cx);
        self.iteration = file.iteration();
        file.read(kernels, |archive| self.persist(cx, archive))?;
        if !cx.model.variables.any_finite {
            // Without bounds nothing overwrites them.
            kernels.fill(&mut self.judge.best.report.bound_multipliers, 0.0);
        }
        Ok(())
    }

    /// Replaces the values that were read for the current point by the problem's own, on which
    /// alone a status may rest. Returns whether the two agree.
    fn revisit(&mut self, cx: &mut Context<'_, T>) -> Result<bool, Error> {
        let (kernels, Model { variables, at, trial, .. }) = (cx.kernels, &mut *cx.model);
        let multiplier = kernels.norm_max(&at.multipliers)?;
        kernels.copy(&mut trial.x, &at.x);
        variables.project(kernels, &mut trial.x);
        if !(kernels.norm_max(&at.x)? + multiplier).is_finite()
            || !agree(kernels, &trial.x, &at.x, 1.0)?
            || cx.try_evaluate()?.is_some()
        {
            return Ok(false);
        }
        let (Model { at, trial, .. }, saved) = (&mut *cx.model, &mut self.scratch.variables);
        if !agree(kernels, &[T::narrow(trial.objective)], &[T::narrow(at.objective)], 1.0)?
            || !agree(kernels, &trial.constraints, &at.constraints, 1.0)?
        {
            return Ok(false);
        }
        kernels.copy(&mut at.x, &trial.x);
        kernels.copy(&mut at.constraints, &trial.constraints);
        at.objective = trial.objective;
        cx.calls().linearize(&cx.model.at.x, saved)?;
        std::mem::swap(saved, &mut cx.model.at.gradient);
        if !agree(kernels, &cx.model.at.gradient, saved, 1.0)? {
            return Ok(false);
        }
        kernels.copy(saved, &cx.model.at.lagrangian);
        cx.refresh_lagrangian()?;
        // ∇L is a small sum of large terms.
        let terms = kernels.norm_max(&cx.model.at.gradient)?.max(multiplier).max(1.0);
        agree(kernels, &cx.model.at.lagrangian, saved, terms)
    }

    /// Visits all but the current point and the scales, as it stands at the top of an iteration.
    fn persist(&mut self, cx: &mut Context<'_, T>, archive: &mut dyn Archive<T>) {
        let mut calls = cx.calls();
        let Counts {
            evaluations,
            gradients,
            products,
            hessian_products,
            krylov_iterations,
            capped_krylov_solves,
            factorizations,
            state_solves,
            metric_solves,
            preconditioner_applications,
        } = &mut calls.counts;
        archive.count("counts.evaluations", evaluations);
        archive.count("counts.gradients", gradients);
        archive.count("counts.products", products);
        archive.count("counts.hessian_products", hessian_products);
        archive.count("counts.krylov_iterations", krylov_iterations);
        archive.count("counts.capped_krylov_solves", capped_krylov_solves);
        archive.count("counts.factorizations", factorizations);
        archive.count("counts.state_solves", state_solves);
        archive.count("counts.metric_solves", metric_solves);
        archive.count("counts.preconditioner_applications", preconditioner_applications);
        drop(calls);
        archive.count("redraws", &mut self.redraws);
        archive.number("paced", &mut self.paced);
        archive.flag("is_even", &mut self.is_even);
        archive.flag("settling", &mut self.settling);
        archive.count("first_step", &mut self.first_step);
        self.absence.persist(archive);
        self.blockage
            .persist(["blockage.violation", "blockage.penalty", "blockage.alarms"], archive);
        self.settling &= cx.is_in_null_space();
        self.persist_newton(cx, archive);
        self.judge.persist(archive);
        self.solver.persist(cx, archive);
        self.method.persist(archive);
    }
}

/// Saves the last whole iteration of a solve that was cut short, and returns how the solve ends.
pub(super) fn save_at_end(
    saver: &mut Saver,
    kernels: &Kernels,
    ending: Result<Status, Error>,
) -> Result<Status, Error> {
    match ending {
        Ok(
            status @ (Status::IterationLimit
            | Status::EvaluationLimit
            | Status::TimeLimit
            | Status::Stopped),
        ) => saver.save(kernels).map(|()| status),
        // After a verdict there is nothing to continue, and without all-reduces no way to save.
        Ok(_) | Err(Error::Callback { callback: "all_reduce", .. }) => ending,
        Err(error) => {
            // The first error is the one to report, so later ones are dropped.
            let _ = kernels.agree(Ok(()));
            // These two say that writing has failed already, or that the ranks' states may differ.
            let is_futile = matches!(error, Error::Checkpoint(_) | Error::InvalidInput(_));
            if matches!(kernels.any(is_futile), Ok(false)) {
                let _ = saver.save_or_warn(kernels);
            }
            Err(error)
        }
    }
}

/// Whether values agree but for what another machine or build might round differently, relative to
/// their size or to `least_size`.
fn agree<T: Scalar>(
    kernels: &Kernels,
    own: &[T],
    saved: &[T],
    least_size: f64,
) -> Result<bool, Error> {
    let [difference, size] =
        kernels.max([own, saved], |[own, saved]| [(own - saved).abs(), own.abs()])?;
    Ok(difference <= T::EPSILON.powf(0.4) * size.max(least_size))
}
