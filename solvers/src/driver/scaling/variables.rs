//! The variables' scales: from their sizes, and for those near 0 from the functions' sensitivities.

use exapen_core::internal::Random;
use exapen_core::{Error, Kernels, Scalar};

use super::classes::Classes;
use crate::model::{Bounds, Context, Metric, Scratch, or_zeros, scale_of};

/// A class within this factor of the scale that the problem gives, or of 1, keeps that.
const BAND: f64 = 100.0;

/// The same at an iterate, which says less than the user's own start.
const WIDE_BAND: f64 = 1e3;

/// A variable below its scale by this factor may just be passing through 0.
const SMALL: f64 = 30.0;

/// Its scale is then within this factor of the change in it that would matter as much to some
/// function as all the other terms do.
const DOUBT: f64 = 10.0;

/// Passes from the variables of known size to the rows, and from there to more variables; and the
/// random products in each half of a pass.
const SWEEPS: usize = 2;

/// A value below ε to this power of what the scales would make it is taken for a rounded 0.
const NOISE: f64 = 0.75;

/// What is known of a point, beside the current one's derivatives.
pub(in crate::driver) struct Evidence<'a, T> {
    /// Its variables, in `variables`, and workspace.
    pub scratch: &'a mut Scratch<T>,
    /// Workspace for the rows' distances from their bounds.
    pub distances: &'a mut [T],
    /// It is the start as it was given, which has been moved inside its bounds since.
    pub is_start: bool,
}

fn classes_by_scales<T: Scalar>(
    cx: &Context<'_, T>,
    sizes: &[T],
    band: f64,
) -> Result<Classes, Error> {
    if !cx.model.metric.is_scaled() {
        return classes_by_priors(cx, sizes, band);
    }
    let [w, masses] = cx.model.metric.parts();
    Classes::of(
        cx.kernels,
        sizes,
        w.iter().zip(masses).map(|(w, mass)| scale_of(w.widen(), mass.widen())),
        (band, cx.model.metric.given_weights),
    )
}

/// The same, by the scales that the problem gives, or else by 1.
fn classes_by_priors<T: Scalar>(
    cx: &Context<'_, T>,
    sizes: &[T],
    band: f64,
) -> Result<Classes, Error> {
    let given = cx.model.metric.given_scales().unwrap_or_default();
    Classes::of(
        cx.kernels,
        sizes,
        given.iter().map(|scale| scale.widen()).chain(std::iter::repeat(1.0)),
        (band, cx.model.metric.given_weights),
    )
}

/// Lowers the scales of the variables whose start, in the model's trial point, is tiny. They decide
/// how far it is moved inside its bounds, before anything is evaluated.
pub(in crate::driver) fn guess<T: Scalar>(cx: &mut Context<'_, T>) -> Result<(), Error> {
    if !cx.model.variables.any_finite {
        return Ok(());
    }
    let (kernels, model) = (cx.kernels, &mut *cx.model);
    kernels.copy(&mut model.at.x, &model.trial.x);
    make_sizes(kernels, (&model.variables, &model.metric), &mut model.at.x);
    discount_weights(kernels, &model.metric, &mut model.at.x);
    let (classes, model) = (classes_by_scales(cx, &cx.model.at.x, BAND)?, &mut *cx.model);
    if classes.any_smaller() {
        model
            .metric
            .set_scales(kernels, [&model.at.x], |scale, [x]| classes.revise(scale, x).min(scale));
    }
    Ok(())
}

/// x ← |x|, and 0 for what merely stands for 0: a rounding error, or a small bound, which often just
/// means "positive".
fn make_sizes<T: Scalar>(
    kernels: &Kernels,
    (bounds, metric): (&Bounds<T>, &Metric<T>),
    x: &mut [T],
) {
    let ([w, masses], noise) = (metric.parts(), f64::EPSILON.powf(NOISE));
    let ([lower, upper], bounded) =
        bounds.get().map_or(([w; 2], false), |(low, high)| ([low, high], true));
    kernels.map([x], [lower, upper, w, masses], |[x], [low, high, w, mass]| {
        let least =
            if bounded && low < high && (x == low || x == high) { 1.0 / SMALL } else { noise };
        [if x.abs() > least * scale_of(w, mass) { x.abs() } else { 0.0 }]
    });
}

/// A weight may be a mass, or have the variable's scale in it. Brings each size as near to its prior
/// as either reading does.
fn discount_weights<T: Scalar>(kernels: &Kernels, metric: &Metric<T>, sizes: &mut [T]) {
    let (given, present) = or_zeros(metric.given_scales(), metric.masses());
    kernels.map([sizes], [metric.masses(), given], |[size], [mass, given]| {
        let (plain, weighted) = (size.abs(), size.abs() * mass.sqrt());
        [(present * given + (1.0 - present)).max(plain.min(weighted)).min(plain.max(weighted))]
    });
}

/// Sets the scales from the `evidence`, unless it confirms them all. Returns whether it did. The
/// trial point serves as workspace.
pub(in crate::driver) fn find<T: Scalar>(
    cx: &mut Context<'_, T>,
    Evidence { scratch, distances, is_start }: Evidence<'_, T>,
    random: &mut Random,
) -> Result<bool, Error> {
    let kernels = cx.kernels;
    let band = if is_start { BAND } else { WIDE_BAND };
    let classify = |cx: &Context<'_, T>, scratch: &mut Scratch<T>| {
        kernels.copy(&mut scratch.columns, &scratch.variables);
        discount_weights(kernels, &cx.model.metric, &mut scratch.columns);
        classes_by_priors(cx, &scratch.columns, band)
    };
    let mut classes = classify(cx, scratch)?;
    // Weights say that the variables are fields, and one entry's sensitivity understates a field.
    let [zeros] = kernels.sum([&scratch.variables], |[x]| [f64::from(x == 0.0)])?;
    if classes.any_smaller() || zeros > 0.0 && !cx.model.metric.given_weights {
        let (objective, harmless) = measure_values(cx, (scratch, is_start), distances, random)?;
        make_sizes(kernels, (&cx.model.variables, &cx.model.metric), &mut scratch.variables);
        cx.with_workspace(|cx, probe, rows| {
            (0..SWEEPS).try_for_each(|_| {
                raise_small_sizes(
                    cx,
                    scratch,
                    (objective, distances, is_start.then_some(harmless)),
                    [probe, rows],
                    random,
                )
            })
        })?;
        classes = classify(cx, scratch)?;
    }
    let (metric, scales) = (&mut cx.model.metric, &mut scratch.columns[..]);
    if !(metric.is_scaled() || classes.any_smaller() || classes.any_larger()) {
        return Ok(false);
    }
    let ([w, masses], (given, present)) =
        (metric.parts(), or_zeros(metric.given_scales(), metric.masses()));
    let least = if is_start { 1.5 } else { SMALL };
    let [changed] = kernels.map_sum([scales], [given, w, masses], |[size], [given, w, mass]| {
        let scale = classes.revise(present * given + (1.0 - present), size);
        ([scale], [f64::from(!(1.0 / least..least).contains(&(scale / scale_of(w, mass))))])
    })?;
    if changed > 0.0 {
        metric.set_scales(kernels, [scales], |_, [scale]| scale);
    }
    Ok(changed > 0.0)
}

/// After the first step from `start`, puts the larger of the two points' entries into `sizes`.
/// Returns whether they may tell more than the start did, where that was near 0.
pub(in crate::driver) fn first_step_tells<T: Scalar>(
    cx: &Context<'_, T>,
    start: &[T],
    sizes: &mut [T],
) -> Result<bool, Error> {
    let [w, masses] = cx.model.metric.parts();
    let [unknown] = cx.kernels.map_sum(
        [sizes],
        [start, &cx.model.at.x, w, masses],
        |_, [from, to, w, mass]| {
            ([from.abs().max(to.abs())], [f64::from(from.abs() * SMALL < scale_of(w, mass))])
        },
    )?;
    if unknown == 0.0 || cx.model.metric.is_scaled() {
        return Ok(unknown > 0.0);
    }
    classes_by_scales(cx, sizes, WIDE_BAND)
        .map(|classes| classes.any_smaller() || classes.any_larger())
}

/// Raises the scale of each class that was taken for small and has outgrown it. Returns whether there
/// was one. Other scales stay, or they would follow every excursion and lengthen it.
pub(in crate::driver) fn follow_growth<T: Scalar>(
    cx: &mut Context<'_, T>,
    sizes: &mut [T],
) -> Result<bool, Error> {
    let (kernels, metric, x) = (cx.kernels, &cx.model.metric, &cx.model.at.x[..]);
    let ([w, masses], (given, present)) = (metric.parts(), or_zeros(metric.given_scales(), x));
    let guessed = move |w: f64, mass: f64, given: f64| {
        scale_of(w, mass) * DOUBT < present * given + (1.0 - present)
    };
    if !metric.is_scaled() {
        return Ok(false);
    }
    let [outgrown] =
        kernels.map_sum([sizes], [x, w, masses, given], |_, [x, w, mass, given]| {
            let size = if guessed(w, mass, given) { x } else { 0.0 };
            ([size], [f64::from(size.abs() > DOUBT * scale_of(w, mass))])
        })?;
    if outgrown == 0.0 {
        return Ok(false);
    }
    let classes = classes_by_scales(cx, sizes, DOUBT)?;
    if classes.any_larger() {
        cx.model
            .metric
            .set_scales(kernels, [sizes], |scale, [x]| classes.revise(scale, x).max(scale));
    }
    Ok(classes.any_larger())
}

/// Returns |f|, and puts the rows' distances from their bounds into `distances`: at the `start`, or
/// else at the current point. Also returns whether the move between them has changed little.
///
/// The move from the start into the interior was a guess, and what it adds to the values is no
/// evidence. Since a function may be undefined on a bound, they are taken just beside the start.
fn measure_values<T: Scalar>(
    cx: &mut Context<'_, T>,
    (scratch, is_start): (&mut Scratch<T>, bool),
    distances: &mut [T],
    random: &mut Random,
) -> Result<(f64, bool), Error> {
    let (kernels, share) = (cx.kernels, T::EPSILON.powf(NOISE));
    let Scratch { variables: start, rows: sizes, columns: scales } = scratch;
    kernels.map([scales], cx.model.metric.parts(), |_, [w, mass]| [scale_of(w, mass)]);
    kernels.fill(sizes, 0.0);
    cx.with_workspace(|cx, probe, rows| cx.sample_rows(scales, sizes, [probe, rows], random))?;
    let [slope] = kernels.max([&cx.model.at.gradient, scales], |[g, scale]| [g.abs() * scale])?;

    let mut evaluated = false;
    if is_start && cx.model.variables.any_finite && !cx.model.proximal.present {
        let [moved] = kernels.map_sum(
            [&mut cx.model.trial.x],
            [&start[..], &cx.model.at.x],
            |_, [from, to]| ([from + share * (to - from)], [f64::from(from != to)]),
        )?;
        evaluated = moved > 0.0 && cx.try_evaluate()?.is_none();
    }
    let (at, trial, (lower, upper)) = (&cx.model.at, &cx.model.trial, cx.model.rows.entries());
    let (f, c) = if evaluated {
        (trial.objective, &trial.constraints)
    } else {
        (at.objective, &at.constraints)
    };
    let own = move |value: f64, size: f64| {
        if value > DOUBT * share * size && value.is_finite() { value } else { 0.0 }
    };
    kernels.map(
        [distances],
        [c, &at.constraints, sizes, lower, upper],
        |_, [c, moved, size, low, high]| {
            [own((c - low).abs().min((high - c).abs()), size.max((moved - c).abs()))]
        },
    );
    let (before, after) = (cx.violation_norm(c, None)?, cx.violation_norm(&at.constraints, None)?);
    let harmless =
        evaluated && after <= DOUBT * before && (at.objective - f).abs() <= DOUBT * f.abs();
    Ok((own(f.abs(), slope.max((at.objective - f).abs())), harmless))
}

/// Raises each size that is small, by the prior, to what the sensitivities allow of that prior.
fn raise_small_sizes<T: Scalar>(
    cx: &Context<'_, T>,
    Scratch { variables: sizes, rows: terms, columns }: &mut Scratch<T>,
    (value, distances, harmless): (f64, &[T], Option<bool>),
    [probe, rows]: [&mut [T]; 2],
    random: &mut Random,
) -> Result<(), Error> {
    let (kernels, at) = (cx.kernels, &cx.model.at);
    // A row's terms are those of the known variables, and its distance from its nearest bound.
    kernels.copy(terms, distances);
    (0..SWEEPS).try_for_each(|_| cx.sample_rows(sizes, terms, [probe, rows], random))?;
    let largest = T::max_value().widen().sqrt();
    kernels.map([terms], [], |[terms], []| {
        [if terms > 0.0 { (1.0 / terms).min(largest) } else { 0.0 }]
    });
    kernels.fill(columns, 0.0);
    (0..SWEEPS).try_for_each(|_| cx.sample_columns(terms, columns, [probe, rows], random))?;

    let ([lower, upper], bounded) =
        cx.model.variables.get().map_or(([&at.x[..]; 2], false), |(low, high)| ([low, high], true));
    let width = move |low: f64, high: f64| if bounded { high - low } else { f64::INFINITY };
    let [term] = kernels.max([&at.gradient, sizes, lower, upper], |[g, size, low, high]| {
        [if width(low, high) > 0.0 { g.abs() * size } else { 0.0 }]
    })?;
    let [sharers] = kernels.sum([&at.gradient], |[g]| [f64::from(g != 0.0)])?;
    let (objective, (given, present)) =
        (value.max(term), or_zeros(cx.model.metric.given_scales(), columns));
    let ([w, masses], known) = (cx.model.metric.parts(), kernels.norm_max(sizes)?);
    let noise = f64::EPSILON.powf(NOISE);
    let cap = if known > 0.0 { known } else { f64::INFINITY };
    let inputs = [columns, &at.gradient[..], given, lower, upper, &at.x, w, masses];
    kernels.map([sizes], inputs, |[size], [sensitivity, g, given, low, high, x, w, mass]| {
        let prior = present * given + (1.0 - present);
        let (by_rows, by_objective) =
            (1.0 / sensitivity, if objective > 0.0 { objective / g.abs() } else { f64::INFINITY });
        // The prior moves only as far as the rows and the objective both ask. The objective's value
        // may be the work of one variable, or of all.
        let least = by_rows.min(by_objective / sharers.max(1.0));
        let most = Some(by_rows.max(by_objective))
            .filter(|most| most.is_finite())
            .unwrap_or(by_rows.min(by_objective));
        // They understate a size that the rows fix only together, and the first step will show it.
        // Before that a scale falls only to shorten a harmful move into the interior.
        let waits = harmless.is_some_and(|harmless| harmless && size == 0.0 || x == 0.0)
            || most < noise * prior;
        let most = if waits { (most * DOUBT).max(scale_of(w, mass)) } else { most * DOUBT };
        // A derivative may be small by accident, so no guess exceeds all known sizes.
        let change = prior.max((least / DOUBT).min(cap)).min(most).min(width(low, high));
        [if size * SMALL < prior.min(least) && least.is_finite() { size.max(change) } else { size }]
    });
    Ok(())
}
