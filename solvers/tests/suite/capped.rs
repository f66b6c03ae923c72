//! Krylov solves that reach `max_krylov_iterations`.

use exapen::{Hessian, Krylov, Options, Preconditioning, solve};

use crate::generated::control;
use crate::sweep::{methods, sweep_over, vary};

#[test]
fn the_report_says_so_on_every_route_and_only_then() {
    let routes = [Krylov::Cg, Krylov::MinresQlp];
    let settings = vary(methods(), &[Hessian::Exact, Hessian::Lbfgs], Options::hessian);
    sweep_over(vary(settings, &routes, Options::krylov), &[2, 10_000], |options, &cap| {
        let options = options.clone().preconditioner(Preconditioning::None).max_iterations(5);
        let options = options.max_krylov_iterations(cap);
        let report = solve(&mut control(50), &[1.0; 100], &options).unwrap();
        assert_eq!(report.counts.capped_krylov_solves > 0, cap == 2, "{report}");
        assert_eq!(report.to_string().contains("max_krylov_iterations"), cap == 2, "{report}");
    });
}
