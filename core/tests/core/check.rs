use exapen_core::internal::Random;
use exapen_core::*;

const CALLBACKS: [&str; 4] =
    ["gradient", "jacobian_product", "jacobian_transpose_product", "hessian_product"];

/// f = Σ xᵢ³ and cᵢ = xᵢ·xᵢ₊₁ on [0, 2]ⁿ, with 1 added to entry `at` of the `wrong` callbacks.
/// It panics when it is called outside its bounds or out of order.
struct Cubic<T> {
    bounds: (Vec<T>, Vec<T>),
    wrong: Vec<&'static str>,
    at: (usize, usize),
    linearized: Vec<T>,
    evaluations: usize,
}

impl<T: Scalar> Cubic<T> {
    fn check(n: usize, wrong: &[&'static str], at: (usize, usize)) -> (DerivativeReport, usize) {
        let mut random = Random::new((n + at.1) as u64);
        let x = Vec::from_iter((0..n).map(|_| T::narrow(random.uniform(-0.5, 2.5))));
        let bounds = (vec![T::zero(); n], vec![T::narrow(2.0); n]);
        let mut problem =
            Self { bounds, wrong: wrong.into(), at, linearized: vec![], evaluations: 0 };
        (check_derivatives(&mut problem, &x).unwrap(), problem.evaluations)
    }

    fn spoil(&self, callback: usize, x: &[T], entry: &mut T, by: T) -> CallbackResult {
        assert!(x == self.linearized, "a derivative away from the point of linearization");
        if self.wrong.contains(&CALLBACKS[callback]) {
            *entry += by;
        }
        Ok(())
    }
}

/// Adds Σ wᵢ ∇(xᵢ·xᵢ₊₁) to `out`.
fn add_neighbours<T: Scalar>(x: &[T], w: &[T], out: &mut [T]) {
    for (i, &w) in w.iter().enumerate() {
        out[i] += w * x[i + 1];
        out[i + 1] += w * x[i];
    }
}

impl<T: Scalar> Problem<T> for Cubic<T> {
    fn variable_count(&self) -> usize {
        self.bounds.0.len()
    }

    fn constraint_count(&self) -> usize {
        self.bounds.0.len() - 1
    }

    fn variable_bounds(&self) -> Option<(&[T], &[T])> {
        Some((&self.bounds.0, &self.bounds.1))
    }

    fn objective(&mut self, x: &[T]) -> CallbackResult<T> {
        assert!(x.iter().all(|x| (0.0..=2.0).contains(&x.widen())), "outside the bounds");
        self.evaluations += 1;
        Ok(x.iter().map(|&x| x * x * x).sum())
    }

    fn constraints(&mut self, x: &[T], c: &mut [T]) -> CallbackResult {
        c.iter_mut().zip(x.windows(2)).for_each(|(c, x)| *c = x[0] * x[1]);
        Ok(())
    }

    fn linearize(&mut self, x: &[T]) -> CallbackResult {
        self.linearized = x.to_vec();
        Ok(())
    }

    fn gradient(&mut self, x: &[T], out: &mut [T]) -> CallbackResult {
        out.iter_mut().zip(x).for_each(|(g, &x)| *g = T::narrow(3.0) * x * x);
        self.spoil(0, x, &mut out[self.at.1], T::one())
    }

    fn jacobian_product(&mut self, x: &[T], v: &[T], out: &mut [T]) -> CallbackResult {
        (0..out.len()).for_each(|i| out[i] = x[i] * v[i + 1] + x[i + 1] * v[i]);
        self.spoil(1, x, &mut out[self.at.0], v[self.at.1])
    }

    fn jacobian_transpose_product(&mut self, x: &[T], w: &[T], out: &mut [T]) -> CallbackResult {
        out.fill(T::zero());
        add_neighbours(x, w, out);
        self.spoil(2, x, &mut out[self.at.1], w[self.at.0])
    }

    fn hessian_product(&mut self, x: &[T], y: &[T], v: &[T], out: &mut [T]) -> CallbackResult {
        (0..out.len()).for_each(|i| out[i] = T::narrow(6.0) * x[i] * v[i]);
        add_neighbours(v, y, out);
        self.spoil(3, x, &mut out[self.at.0], v[self.at.1])
    }
}

fn assert_finds_each_error<T: Scalar>(n: usize, seed: u64) {
    let mut random = Random::new(seed);
    let (row, column) = (random.below(n - 1), random.below(n));
    let (report, _) = Cubic::<T>::check(n, &[], (row, column));
    assert!(report.passed() && report.checked == CALLBACKS, "n = {n}: {report}");
    for callback in CALLBACKS {
        let (report, _) = Cubic::<T>::check(n, &[callback], (row, column));
        let [found] = &report.mismatches[..] else { panic!("{callback}, n = {n}: {report}") };
        let row = if callback == "gradient" { 0 } else { row };
        assert_eq!((found.callback, found.row, found.column), (callback, row, column));
        assert!((found.found - found.expected - 1.0).abs() < 0.1, "{found}");
    }
}

#[test]
fn one_wrong_entry_is_named_in_each_callback() {
    for seed in 0..20 {
        assert_finds_each_error::<f64>(2 + 9 * seed as usize, seed);
        assert_finds_each_error::<f32>(2 + seed as usize, seed);
    }
    assert_finds_each_error::<f64>(5000, 0);
}

#[test]
fn a_large_problem_takes_few_evaluations() {
    let (report, evaluations) = Cubic::<f64>::check(100_000, &["gradient"], (0, 77_777));
    assert_eq!(report.mismatches[0].column, 77_777);
    assert!(evaluations < 400, "{evaluations}");
    let (report, _) = Cubic::<f32>::check(20_000, &[], (0, 0));
    assert!(report.passed(), "{report}");
}

#[test]
fn an_error_in_both_products_is_named_in_both() {
    let (report, _) = Cubic::<f64>::check(5, &CALLBACKS[1..3], (1, 4));
    assert_eq!(Vec::from_iter(report.mismatches.iter().map(|m| m.callback)), CALLBACKS[1..3]);
}

#[test]
fn hard_functions_raise_no_false_alarm() {
    type Case = (fn(f64) -> f64, fn(f64) -> f64, f64);
    let cases: [Case; 5] = [
        (|x| 1e15 + x, |_| 1.0, 0.3),
        (|x| (1e4 * x).sin(), |x| 1e4 * (1e4 * x).cos(), 0.3),
        (|x| (1e-8 - x * x).sqrt(), |x| -x / (1e-8 - x * x).sqrt(), 2e-5),
        (|x| 1e-30 * x.exp(), |x| 1e-30 * x.exp(), 3.0),
        (|x| x.powi(4), |x| 4.0 * x.powi(3), 0.0),
    ];
    for (f, derivative, x) in cases {
        let mut problem = FnProblem::new(1, 0)
            .with_objective(|x| f(x[0]))
            .with_gradient(|x, g| g[0] = derivative(x[0]));
        let report = check_derivatives(&mut problem, &[x]).unwrap();
        assert!(report.passed(), "{report}");
    }
}

#[test]
fn bad_input_is_an_error() {
    let mut problem = FnProblem::new(1, 0).with_objective(|x| x[0]).with_gradient(|_, _| {});
    let mut error = |x: &[f64]| check_derivatives(&mut problem, x).unwrap_err().to_string();
    assert!(error(&[]).contains("x has length 0"));
    assert!(error(&[f64::NAN]).contains("x[0] = NaN"));
    assert!(error(&[1.0]).contains("`gradient` is undefined"));
}

#[test]
fn the_dot_product_test_names_the_entry() {
    let (mut a, mut b) = (faer::mat![[1.0, 2.0], [0.0, 1.0]], faer::mat![[1.0, 0.0], [3.0, 1.0]]);
    let mut operator = FnOperator::new(2, 2, |v, out| a.apply(v, out), |w, out| b.apply(w, out));
    assert_eq!(
        check_adjoint::<f64>(&mut operator).unwrap_err().to_string(),
        "entry (0, 1) is 2.000000e0 by `apply`, but 3.000000e0 by `apply_transpose`"
    );
}
