//! The calling contract, which the spy enforces: no point outside the bounds, and solves only at the
//! point of linearization.

use exapen::{Error, Hessian, Options, Solver, Status, solve};

use super::Feature::*;
use super::{Plan, methods, settings};
use crate::spy::{Fault, Spy};
use crate::sweep::{sweep, sweep_over, vary};

#[test]
fn every_call_keeps_to_the_contract() {
    let kinds = [Hessian::Exact, Hessian::Differences, Hessian::Lbfgs];
    let features = [&[][..], &[ControlBounds, StateBounds], &[Equalities, FixedState]];
    sweep_over(vary(methods(), &kinds, Options::hessian), &features, |options, features| {
        let plan = Plan { points: 10, start: [3.0, -3.0], ..Plan::with(features) };
        let (simulation, mut spy) = (plan.build(), Spy::new(plan.build().problem));
        let report = solve(&mut spy, &simulation.start, options).unwrap();
        simulation.assert_planted(&report);
        simulation.assert_reduced(&report);
        assert_eq!(report.counts.state_solves, spy.count(&["state_solve", "adjoint_solve"]));
        let times = report.times;
        assert_eq!(times.functions + times.products + times.preconditioner, times.callbacks());
        assert!(times.solves <= times.preconditioner);
        assert_eq!(report.counts.metric_solves, spy.count(&["metric_solve"]));
        assert!(spy.recent_repeats == 0, "f was asked for again {} times", spy.recent_repeats);
    });
}

#[test]
fn a_fault_in_any_call_ends_the_solve_at_once() {
    let plan = Plan { points: 4, alpha: 1e-2, ..Plan::with(&[]) };
    sweep(settings(), |options| {
        let (start, mut spy) = (plan.build().start, Spy::new(plan.build().problem));
        let mut solver = Solver::new(options.clone()).unwrap();
        solver.solve(&mut spy, &start).unwrap();
        for (call, name) in spy.calls.iter().enumerate() {
            let fault = [Fault::Error, Fault::Stop][call % 2];
            let mut spy = Spy::failing(plan.build().problem, call, fault);
            match solver.solve(&mut spy, &start) {
                Ok(report) => assert_eq!((fault, report.status), (Fault::Stop, Status::Stopped)),
                Err(error @ Error::Callback { .. }) if fault == Fault::Error => {
                    assert!(error.to_string().contains(name), "{name}: {error}")
                }
                Err(error) => panic!("{fault:?} in {name}: {error}"),
            }
            assert_eq!(spy.calls.len(), call + 1, "calls after the fault in {name}");
        }
    });
}

#[test]
fn an_undefined_trial_point_is_avoided() {
    let plan = Plan { points: 6, start: [1.0, -2.0], ..Plan::with(&[]) };
    sweep(settings(), |options| {
        let (simulation, mut spy) = (plan.build(), Spy::new(plan.build().problem));
        solve(&mut spy, &simulation.start, options).unwrap();
        let trials = (0..spy.calls.len()).filter(|&k| spy.calls[k] == "constraints").skip(1);
        for call in trials.take(12) {
            let mut spy = Spy::failing(plan.build().problem, call, Fault::Nan);
            let report = solve(&mut spy, &simulation.start, options).unwrap();
            simulation.assert_planted(&report);
            simulation.assert_reduced(&report);
        }
    });
}
