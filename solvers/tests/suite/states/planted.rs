//! Each feature of a problem, alone and together, against the planted solution.

use exapen::internal::Random;
use exapen::{Hessian, Method, Options, Preset, Start, solve};

use super::Feature::{self, *};
use super::simulation::summary;
use super::{Plan, methods, settings};
use crate::sweep::{is, sweep, sweep_over, vary};

/// Each of the `plans` is solved within so many solves, with Hessian products and without.
#[track_caller]
fn assert_solves(plans: &[Plan], most: [usize; 2]) {
    sweep_over(settings(), plans, |options, plan| {
        if plan.suits(options) {
            let report = plan.solved(options);
            let most = most[usize::from(is(options, "hessian", "lbfgs"))];
            assert!(report.counts.state_solves <= most, "{}", summary(&report));
        }
    });
}

/// Each of the `plans` is solved, in the null space or after leaving it.
#[track_caller]
fn assert_finds(plans: &[Plan]) {
    sweep_over(settings(), plans, |options, plan| {
        if plan.suits(options) {
            plan.solved_anyhow(options);
        }
    });
}

fn plans(features: &[&[Feature]]) -> Vec<Plan> {
    features.iter().map(|features| Plan::with(features)).collect()
}

#[test]
fn states_may_be_anywhere_in_x() {
    let mut plans = plans(&[&[], &[Interleaved], &[Shuffled], &[NoWeights]]);
    plans.push(Plan { seed: 1, ..Plan::with(&[Shuffled]) });
    assert_solves(&plans, [120, 120]);
}

#[test]
fn states_need_no_metric() {
    assert_solves(&plans(&[&[NoMetric], &[NoMetric, NoWeights]]), [300, 400]);
}

#[test]
fn there_may_be_no_controls() {
    assert_solves(&plans(&[&[NoControls], &[NoControls, NoMetric]]), [20, 20]);
}

#[test]
fn controls_may_be_bounded_or_fixed() {
    assert_solves(
        &plans(&[&[ControlBounds], &[FixedControl], &[ControlBounds, Shuffled]]),
        [250, 250],
    );
}

#[test]
fn states_may_be_bounded_or_fixed() {
    assert_solves(
        &plans(&[&[StateBounds], &[FixedState], &[StateBounds, ControlBounds]]),
        [1000, 1500],
    );
}

#[test]
fn there_may_be_other_rows() {
    let all = [Equalities, Inequalities, ControlBounds, Shuffled];
    assert_solves(
        &plans(&[&[Equalities], &[Inequalities], &[Equalities, Shuffled], &all]),
        [1000, 1500],
    );
}

#[test]
fn a_regularizer_may_act_on_states() {
    assert_finds(&plans(&[&[Sparsity], &[Sparsity, ControlBounds]]));
}

#[test]
fn a_metric_needs_no_states() {
    let features: [&[Feature]; 8] = [
        &[NoStates],
        &[NoStates, ControlBounds],
        &[NoStates, Sparsity],
        &[NoStates, Equalities],
        &[NoStates, Inequalities],
        &[NoStates, Equalities, ControlBounds],
        &[Undeclared],
        &[Undeclared, ControlBounds],
    ];
    assert_solves(&plans(&features), [0, 0]);
}

#[test]
fn every_kind_of_hessian_serves() {
    let kinds = [Hessian::Differences, Hessian::Lsr1, Hessian::None];
    let features = plans(&[&[], &[ControlBounds], &[Equalities], &[NoStates]]);
    sweep_over(vary(methods(), &kinds, Options::hessian), &features, |options, plan| {
        // Steepest descent needs a problem that its metric suits.
        let alpha = if is(options, "hessian", "none") { 1e-2 } else { plan.alpha };
        let report = Plan { alpha, ..plan.clone() }.solved(options);
        assert!(report.counts.state_solves <= 1000, "{}", summary(&report));
    });
}

#[test]
fn other_methods_and_presets_ignore_the_solves() {
    let others = [Method::PrimalDual, Method::LqPenalty].map(|m| Options::default().method(m));
    sweep(methods().map(|o| o.preset(Preset::Paper)).chain(others), |options| {
        let report = Plan::with(&[]).build().solve(&options.clone().max_iterations(3));
        assert_eq!((report.counts.state_solves, report.counts.metric_solves), (0, 0));
        assert!(report.steps.contains("use no state solves"), "{}", report.steps);
    });
}

#[test]
fn a_warm_start_saves_solves() {
    let features = plans(&[&[], &[ControlBounds], &[StateBounds], &[Equalities]]);
    sweep_over(settings(), &features, |options, plan| {
        let (cold, mut simulation) = (plan.solved(options), plan.build());
        let again = solve(&mut simulation.problem, &cold, options).unwrap();
        simulation.assert_planted(&again);
        assert!(again.iterations == 0, "{}", summary(&again));

        let near = Vec::from_iter(cold.x.iter().map(|x| x * 1.001));
        let start = Start::new(&near).multipliers(&cold.multipliers);
        let warm = solve(&mut simulation.problem, start, options).unwrap();
        simulation.assert_planted(&warm);
        simulation.assert_reduced(&warm);
        let [warm, cold] = [warm, cold].map(|report| report.counts.state_solves);
        assert!(warm <= cold, "{warm} solves, but {cold} from afar");
    });
}

#[test]
fn any_multiple_of_the_metric_gives_the_same_steps() {
    sweep_over(settings(), &plans(&[&[], &[ControlBounds], &[NoStates]]), |options, plan| {
        let plain = plan.solved(options);
        // Powers of 4 change no rounding.
        for factor in [4f64.powi(-20), 4f64.powi(15)] {
            let scaled = Plan { metric: [factor, 1.0 / factor], ..plan.clone() }.solved(options);
            crate::sweep::assert_identical(&scaled, &plain, "a multiple of the metric");
        }
    });
}

/// Random features, order, size, start, units and multiple of the metric.
fn random_plan(seed: u64) -> Plan {
    let mut random = Random::new(seed);
    let optional = [ControlBounds, StateBounds, FixedControl, Equalities, Inequalities, NoWeights];
    let mut features = Vec::from_iter(optional.into_iter().filter(|_| random.below(4) == 0));
    features.push(Shuffled);
    let [y, u, row, size, factor] = [(); 5].map(|()| 10f64.powi(random.below(9) as i32 - 4));
    Plan {
        points: 12 + random.below(20),
        units: [y, u, row, size],
        metric: [factor, 1.0 / factor],
        start: [(); 2].map(|()| random.below(11) as f64 / 10.0 - 0.5),
        seed,
        ..Plan::with(&features)
    }
}

#[test]
fn random_problems_in_random_units_are_solved() {
    let (constrained, free): (Vec<_>, Vec<_>) =
        (0..24).map(random_plan).partition(Plan::constrains_states);
    assert_solves(&free, [2000, 3000]);
    assert_finds(&constrained);
}
