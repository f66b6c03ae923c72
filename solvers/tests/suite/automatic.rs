//! The automatic preconditioner within a solve: multigrid, probing by need, and several ranks.

use std::cell::Cell;
use std::rc::Rc;

use exapen::{FnProblem, Hessian, Options, Preconditioning, Report, Solver, Status, solve};

use crate::distributed::join;
use crate::problems::{INF, assert_near, assert_solved};
use crate::ranks::{Slice, on_ranks};
use crate::sweep::assert_identical;

/// Minimize ½∫(y − target)² + β/2·∫u² subject to −Δy + y³ = u, on a grid with so many `sides`. The
/// variables are y and u at each point in turn. If it is `capped`, a last row bounds the mean of u.
fn poisson(sides: &'static [usize], capped: bool) -> FnProblem<'static> {
    const BETA: f64 = 1e-4;
    let (m, scale) = (sides.iter().product::<usize>(), (sides[0] as f64 + 1.0).powi(2));
    let laplacian = move |at: &dyn Fn(usize) -> f64, i: usize| {
        let (mut sum, mut stride) = (0.0, 1);
        for &side in sides {
            let place = i / stride % side;
            let before = if place > 0 { at(i - stride) } else { 0.0 };
            sum += 2.0 * at(i) - before - if place + 1 < side { at(i + stride) } else { 0.0 };
            stride *= side;
        }
        scale * sum
    };
    let weight = move |j: usize| [1.0, BETA][j % 2] / m as f64;
    let gap = move |x: &[f64], j: usize| x[j] - [(3.0 * j as f64 / m as f64).sin(), 0.0][j % 2];
    let rows = move |x: &[f64], v: &[f64], power: f64, out: &mut [f64]| {
        (0..m).for_each(|i| {
            out[i] =
                laplacian(&|k| v[2 * k], i) + power * x[2 * i].powi(2) * v[2 * i] - v[2 * i + 1]
        });
        out[m..].fill((0..m).map(|i| v[2 * i + 1] / m as f64).sum());
    };
    let count = m + usize::from(capped);
    FnProblem::new(2 * m, count)
        .with_objective(move |x| {
            (0..2 * m).map(|j| 0.5 * weight(j) * gap(x, j).powi(2)).sum::<f64>()
        })
        .with_gradient(move |x, g| (0..2 * m).for_each(|j| g[j] = weight(j) * gap(x, j)))
        .with_constraints(move |x, c| rows(x, x, 1.0, c))
        .with_jacobian_product(move |x, v, out| rows(x, v, 3.0, out))
        .with_jacobian_transpose_product(move |x, w, out| {
            for i in 0..m {
                out[2 * i] = laplacian(&|k| w[k], i) + 3.0 * x[2 * i].powi(2) * w[i];
                out[2 * i + 1] = w.get(m).unwrap_or(&0.0) / m as f64 - w[i];
            }
        })
        .with_variable_weights((0..2 * m).map(weight).collect::<Vec<_>>())
        .with_constraint_weights(vec![1.0 / m as f64; count])
        .with_constraint_bounds(
            Vec::from_iter((0..count).map(|i| if i < m { 0.0 } else { -INF })),
            Vec::from_iter((0..count).map(|i| -f64::from(i == m))),
        )
}

fn solved(mut problem: FnProblem<'static>, options: &Options) -> Report {
    let start = vec![0.0; exapen::Problem::variable_count(&problem)];
    let report = solve(&mut problem, &start, options).unwrap();
    assert_solved(&mut problem, &report, 1.001e-6);
    report
}

#[test]
fn multigrid_is_found_from_products_alone() {
    let grids: [&[usize]; 2] = [&[13, 13, 13], &[24, 24, 24]];
    let [coarse, fine] =
        grids.map(|sides| solved(poisson(sides, false), &Options::default().threads(1)));
    for report in [&coarse, &fine] {
        assert!(report.preconditioner.contains("algebraic multigrid"), "{report}");
        assert!(report.counts.products <= 450 && report.counts.factorizations == 0, "{report}");
    }
    assert_identical(
        &fine,
        &solved(poisson(grids[1], false), &Options::default().threads(3)),
        "threads",
    );
}

#[test]
fn it_takes_bounds_and_other_rows() {
    let bounds = |sign: f64| Vec::from_iter((0..2 * 2197).map(|j| sign * [INF, 20.0][j % 2]));
    let report = solved(
        poisson(&[13, 13, 13], true).with_variable_bounds(bounds(-1.0), bounds(1.0)),
        &Options::default(),
    );
    assert!(
        report.preconditioner.contains("algebraic multigrid") && report.counts.products <= 1500,
        "{report}"
    );
    assert!(report.x.iter().any(|&u| u < -19.9));
}

#[test]
fn it_serves_as_the_state_solves() {
    for sides in [&[300][..], &[13, 13, 13]] {
        let m: usize = sides.iter().product();
        let named = || poisson(sides, false).with_states_alone((0..2 * m).step_by(2));
        let report = solved(named(), &Options::default().automatic_solves(true));
        assert!(
            report.steps.contains("null space") && (1..=200).contains(&report.counts.state_solves),
            "{report}"
        );
        assert_eq!(report.counts.factorizations == 0, sides.len() == 3);
        let whole = solved(poisson(sides, false), &Options::default());
        assert!((report.objective / whole.objective - 1.0).abs() < 1e-5);

        let error = solve(&mut named(), &vec![0.0; 2 * m], &Options::default()).unwrap_err();
        assert!(error.to_string().contains("_solve`"), "{error}");
        let options = Options::default().automatic_solves(true).preconditioner_megabytes(0);
        let error = solve(&mut named(), &vec![0.0; 2 * m], &options).unwrap_err();
        assert!(error.to_string().contains("memory"), "{error}");
    }
}

/// A smoothing kernel makes J and the Hessian dense, and CG needs few iterations for either.
#[test]
fn a_dense_operator_costs_next_to_nothing_to_probe() {
    let (n, m) = (300, 60);
    let kernel = |i: usize, j: usize| 1.0 / (1.0 + (5.0 * i as f64 - j as f64).powi(2));
    let counts = [Preconditioning::Auto, Preconditioning::None].map(|choice| {
        let calls = Rc::new(Cell::new(0));
        let product = |calls: Rc<Cell<usize>>, transposed: bool| {
            move |_: &[f64], v: &[f64], out: &mut [f64]| {
                calls.set(calls.get() + 1);
                let entry = |a, b| if transposed { kernel(b, a) } else { kernel(a, b) };
                (0..out.len()).for_each(|a| {
                    out[a] = v.iter().enumerate().map(|(b, v)| entry(a, b) * v).sum()
                });
            }
        };
        let (rows, hessian_calls) = (product(Rc::default(), false), calls.clone());
        let problem = FnProblem::new(n, m)
            .with_objective(|x| {
                x.iter().map(|x| x.cosh()).sum::<f64>() + 0.5 * x.iter().sum::<f64>().powi(2)
            })
            .with_gradient(move |x, g| {
                (0..n).for_each(|j| g[j] = x[j].sinh() + x.iter().sum::<f64>())
            })
            .with_hessian_product(move |x, _, v, out| {
                hessian_calls.set(hessian_calls.get() + 1);
                (0..n).for_each(|j| out[j] = x[j].cosh() * v[j] + v.iter().sum::<f64>())
            })
            .with_constraints(move |x, c| rows(x, x, c))
            .with_jacobian_product(product(calls.clone(), false))
            .with_jacobian_transpose_product(product(calls.clone(), true))
            .with_constraint_bounds(
                Vec::from_iter((0..m).map(|i| 5.0 * (i as f64).sin())),
                vec![INF; m],
            );
        let report =
            solved(problem, &Options::default().hessian(Hessian::Exact).preconditioner(choice));
        assert!(report.counts.hessian_products < n, "{report}");
        calls.get()
    });
    assert!(5 * counts[0] <= 6 * counts[1], "{counts:?}");
}

fn on_layout(
    whole: impl Fn() -> FnProblem<'static> + Sync,
    layout: &[(usize, usize)],
    options: &Options,
) -> Report {
    join(on_ranks(layout.len() - 1, |rank| {
        let mut problem = Slice::new(&rank, whole(), layout);
        let start = vec![0.0; exapen::Problem::variable_count(&problem)];
        Solver::distributed(options.clone(), rank)?.solve(&mut problem, &start).cloned()
    }))
}

#[test]
fn each_rank_preconditions_with_its_own_block() {
    for capped in [false, true] {
        let (whole, last) = (|| poisson(&[600], capped), (1200, 600 + usize::from(capped)));
        let alone = solved(whole(), &Options::default());
        for layout in
            [&[(0, 0), (500, 250), last][..], &[(0, 0), (0, 0), (301, 150), (800, 401), last]]
        {
            let report = on_layout(whole, layout, &Options::default());
            assert!(
                report.status == Status::Solved && report.preconditioner.contains("each rank"),
                "{report}"
            );
            assert!(report.counts.products <= 2500, "{report}");
            assert_near(&[report.objective], &[alone.objective], 1e-6);
        }
    }
}

#[test]
fn ranks_stay_in_step_past_the_limits() {
    let layout = [(0, 0), (50, 25), (120, 60)];
    for options in [
        Options::default().preconditioner_products(15),
        Options::default().preconditioner_megabytes(0),
    ] {
        let report = on_layout(|| poisson(&[60], false), &layout, &options);
        assert!(
            report.status == Status::Solved && report.preconditioner.contains("a diagonal"),
            "{report}"
        );
    }
}
