//! Saving the state of a solve, and continuing from it.

use exapen_core::internal::Archive;
use exapen_core::{Error, Scalar};

use super::Run;
use crate::Counts;
use crate::checkpoint::{self, Resumption};
use crate::model::Context;

impl<T: Scalar> Run<T> {
    /// Writes a checkpoint, if the options name a file.
    pub(super) fn save(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        if !cx.options.saves() {
            return Ok(());
        }
        checkpoint::save(cx, self.iteration, |cx, archive| {
            cx.model.at.persist(archive);
            self.persist(cx, archive);
        })
    }

    /// Takes the place of a start. The problem is evaluated once at the saved point, both to
    /// linearize it there and to see that it is the problem that was saved.
    pub(super) fn resume(&mut self, cx: &mut Context<'_, T>) -> Result<(), Error> {
        let (kernels, mut file) = (cx.kernels, Resumption::open(cx)?);
        file.read(kernels, |archive| cx.model.at.persist(archive))?;
        kernels.copy(&mut cx.model.trial.x, &cx.model.at.x);
        cx.model.variables.project(kernels, &mut cx.model.trial.x);
        let mut same =
            agree(cx, &cx.model.trial.x, &cx.model.at.x)? && cx.try_evaluate()?.is_none();
        if same {
            let (at, trial) = (&cx.model.at, &cx.model.trial);
            same = agree(cx, &[T::narrow(trial.objective)], &[T::narrow(at.objective)])?
                && agree(cx, &trial.constraints, &at.constraints)?;
        }
        if same {
            let gradient = &mut self.feasibility.scratch().variables;
            cx.calls().linearize(&cx.model.at.x, gradient)?;
            same = agree(cx, gradient, &cx.model.at.gradient)?;
        }
        if !same {
            return Err(file.refusal("it is from another problem: f, c or ∇f at its point differ from those that it holds"));
        }
        self.saddle.begin(cx)?;
        self.iteration = file.iteration();
        file.read(kernels, |archive| self.persist(cx, archive))?;
        file.finish(kernels)
    }

    /// Visits all but the current point, as it stands at the top of an iteration.
    fn persist(&mut self, cx: &mut Context<'_, T>, archive: &mut dyn Archive<T>) {
        cx.model.scales.persist(archive);
        let mut calls = cx.calls();
        let Counts {
            evaluations,
            gradients,
            products,
            hessian_products,
            krylov_iterations,
            factorizations,
        } = &mut calls.counts;
        archive.count("counts.evaluations", evaluations);
        archive.count("counts.gradients", gradients);
        archive.count("counts.products", products);
        archive.count("counts.hessian_products", hessian_products);
        archive.count("counts.krylov_iterations", krylov_iterations);
        archive.count("counts.factorizations", factorizations);
        archive.flag("stuck", &mut self.stuck);
        self.best.persist(archive);
        self.watch.persist(archive);
        self.feasibility.persist(archive);
        self.saddle.curvature.persist(archive);
        self.method.persist(archive);
    }
}

/// Whether values agree but for what another machine or build might round differently.
fn agree<T: Scalar>(cx: &Context<'_, T>, own: &[T], saved: &[T]) -> Result<bool, Error> {
    let [difference, size] =
        cx.kernels.max([own, saved], |[own, saved]| [(own - saved).abs(), own.abs()])?;
    Ok(difference <= T::EPSILON.powf(0.4) * size.max(1.0))
}
