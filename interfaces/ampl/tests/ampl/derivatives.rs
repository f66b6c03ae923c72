//! Values against the standard library, derivatives against differences and closed forms.

use exapen::Problem;
use exapen::internal::Random;
use exapen_ampl::Model;

use crate::exercise::exercise;
use crate::files::{File, sample};

const STEP: f64 = 1e-5;

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(found.len(), expected.len());
    let scale = expected.iter().fold(1.0, |scale: f64, value| scale.max(value.abs()));
    let close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * scale);
    assert!(close, "{what}: {found:?}, expected {expected:?}");
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// f, c and ∇L, in one vector.
fn values(model: &mut Model, x: &[f64], y: &[f64]) -> Vec<f64> {
    let (mut c, mut gradient, mut product) = (y.to_vec(), x.to_vec(), x.to_vec());
    model.constraints(x, &mut c).unwrap();
    model.gradient(x, &mut gradient).unwrap();
    model.jacobian_transpose_product(x, y, &mut product).unwrap();
    let lagrangian = gradient.iter().zip(&product).map(|(g, p)| g + p);
    [model.objective(x).unwrap()].into_iter().chain(c).chain(lagrangian).collect()
}

/// Checks all derivatives along a random direction, and the matrices against the products.
fn check(model: &mut Model, x: &[f64], random: &mut Random, what: &str) {
    let (n, m) = (x.len(), model.constraint_count());
    let [v, y] = [n, m].map(|length| (0..length).map(|_| random.probe()).collect::<Vec<_>>());
    let [behind, ahead] =
        [-STEP, STEP].map(|t| x.iter().zip(&v).map(|(x, v)| x + t * v).collect::<Vec<_>>());
    let (low, high) = (values(model, &behind, &y), values(model, &ahead, &y));
    let slopes: Vec<_> =
        high.iter().zip(low).map(|(high, low)| (high - low) / (2.0 * STEP)).collect();

    // Neither trial points nor other multipliers may disturb what belongs to (x, y).
    let (mut gradient, mut jv, mut jty, mut hv) = (v.clone(), y.clone(), v.clone(), v.clone());
    model.linearize(x).unwrap();
    model.objective(&behind).unwrap();
    model.hessian_product(x, &vec![1.0; m], &v, &mut hv).unwrap();
    model.hessian_product(x, &y, &v, &mut hv).unwrap();
    model.gradient(x, &mut gradient).unwrap();
    model.jacobian_product(x, &v, &mut jv).unwrap();
    model.jacobian_transpose_product(x, &y, &mut jty).unwrap();
    model.hessian_product(x, &y, &v, &mut hv).unwrap();
    assert_close(&[&[dot(&gradient, &v)], &jv[..], &hv].concat(), &slopes, 1e-6, what);
    assert_close(&[dot(&jty, &v)], &[dot(&jv, &y)], 1e-11, what);

    if let Some(pattern) = model.jacobian_pattern().cloned() {
        let mut entries = vec![0.0; pattern.entries()];
        model.jacobian_values(x, &mut entries).unwrap();
        let row = |i| pattern.span(i).zip(pattern.row(i)).map(|(k, &j)| entries[k] * v[j]).sum();
        assert_close(&(0..m).map(row).collect::<Vec<_>>(), &jv, 1e-12, what);
    }
    if let Some(pattern) = model.hessian_pattern().cloned() {
        let (mut entries, mut product) = (vec![0.0; pattern.entries()], vec![0.0; n]);
        model.hessian_values(x, &y, &mut entries).unwrap();
        for i in 0..n {
            for (k, &j) in pattern.span(i).zip(pattern.row(i)) {
                assert!(j <= i);
                product[i] += entries[k] * v[j];
                product[j] += if j < i { entries[k] * v[i] } else { 0.0 };
            }
        }
        assert_close(&product, &hv, 1e-12, what);
    }
}

#[test]
fn each_operator_has_its_value_and_derivatives() {
    let (a, b) = (0.4f64, 1.7f64);
    #[rustfmt::skip]
    let cases = [
        ("o0;v0;v1", a + b), ("o1;v0;o1;v1;o16;v0", -b), ("o2;v0;v1", a * b), ("o3;v0;v1", a / b),
        ("o4;v1;v0", b % a), ("o5;v0;v1", a.powf(b)), ("o5;n3;v1", 3f64.powf(b)),
        ("o5;v0;n2.5", a.powf(2.5)), ("o5;o16;v1;n-3", -b.powi(-3)), ("o5;o16;v1;n11", -b.powi(11)),
        ("o6;v1;v0", b - a), ("o6;v0;v1", 0.0), ("o11;3;v1;v0;n1", a), ("o12;3;v0;v1;n1", b),
        ("o13;v1", 1.0), ("o14;v1", 2.0), ("o15;o16;v0", a), ("o55;v1;v0", 4.0),
        ("o20;o22;v1;v0;o23;v0;v1", 1.0), ("o21;o29;v1;v0;o28;v0;v1", 0.0), ("o24;v0;v1", 0.0),
        ("o34;o30;v0;v1", 0.0), ("o70;3;v0;v1;n2", 1.0), ("o71;3;n0;n0;v0", 1.0),
        ("o35;o22;v0;v1;o44;v0;v1", a.exp()), ("o35;o29;v0;v1;v0;o44;v1", b.exp()),
        ("o37;v0", a.tanh()), ("o38;v0", a.tan()), ("o39;v0", a.sqrt()), ("o40;v0", a.sinh()),
        ("o41;v0", a.sin()), ("o42;v0", a.log10()), ("o43;v0", a.ln()), ("o44;v0", a.exp()),
        ("o45;v0", a.cosh()), ("o46;v0", a.cos()), ("o47;v0", a.atanh()), ("o48;v0;v1", a.atan2(b)),
        ("o49;v0", a.atan()), ("o50;v0", a.asinh()), ("o51;v0", a.asin()), ("o52;v1", b.acosh()),
        ("o53;v0", a.acos()), ("o54;3;v0;n2;o54;0", a + 2.0), ("o77;v1", b * b),
        ("o16;o2;o2;n2;v0;o2;v0;n3", -6.0 * a * a), ("o1;v0;o39;o0;n7;n2", a - 3.0),
        ("o79;v1", b.exp() / (1.0 + b.exp())), ("o79;o2;n-2000;v1", 0.0), ("o79;o2;n2000;v1", 1.0),
        ("o80;v0;v1", a.powf(b)), ("o80;o16;v0;v1", -a.powf(b)), ("o80;o16;v1;n2", -b * b),
        ("o80;n-3;v0", -3f64.powf(a)),
    ];
    let mut random = Random::new(2);
    for (expression, value) in cases {
        let mut model = File::of_functions(2, "", expression, &[expression]).model();
        assert_close(&[model.objective(&[a, b]).unwrap()], &[value], 1e-14, expression);
        check(&mut model, &[a, b], &mut random, expression);
    }
}

#[test]
fn a_signed_power_has_finite_derivatives_at_zero() {
    for (exponent, slope) in [(1.0, 1.0), (1.852, 0.0), (2.0, 0.0)] {
        let mut model = File::of_functions(1, "", &format!("o80;v0;n{exponent}"), &[]).model();
        let mut curvature = [f64::NAN];
        model.hessian_product(&[0.0], &[], &[1.0], &mut curvature).unwrap();
        assert_eq!((values(&mut model, &[0.0], &[]), curvature), (vec![0.0, slope], [0.0]));
    }
}

/// A smooth expression in the first `slots` variables, and its value.
fn random_expression(random: &mut Random, slots: &[f64], depth: usize) -> (String, f64) {
    if depth == 0 {
        let (j, constant) = (random.below(slots.len() + 1), random.probe());
        return slots.get(j).map_or((format!("n{constant}"), constant), |&x| (format!("v{j}"), x));
    }
    let depths = [depth - 1, random.below(depth)];
    let [(p, a), (q, b)] = depths.map(|depth| random_expression(random, slots, depth));
    match random.below(10) {
        0 => (format!("o0;{p};{q}"), a + b),
        1 => (format!("o1;{q};{p}"), b - a),
        2 => (format!("o16;o54;3;{p};{q};{p}"), -(a + b + a)),
        3 => (format!("o2;{p};{q}"), a * b),
        4 => (format!("o2;{q};{p}"), b * a),
        5 => (format!("o3;{p};o45;{q}"), a / b.cosh()),
        6 => (format!("o5;o0;n2;o41;{p};o46;{q}"), (2.0 + a.sin()).powf(b.cos())),
        7 => (format!("o48;{p};o0;n2;o37;{q}"), a.atan2(2.0 + b.tanh())),
        8 => (format!("o5;o49;{p};n2"), a.atan().powi(2)),
        _ => (format!("o50;{p}"), a.asinh()),
    }
}

#[test]
fn random_models_with_defined_variables_match_differences() {
    const N: usize = 5;
    let mut random = Random::new(3);
    for case in 0..400 {
        let mut slots: Vec<_> = (0..N).map(|_| random.uniform(-1.0, 1.0)).collect();
        let mut defined = String::new();
        for k in N..N + 3 {
            let (expression, value) = random_expression(&mut random, &slots, 2);
            let j = random.below(N);
            defined += &format!("V{k} 1 0;{j} 0.5;{expression};");
            slots.push(value + 0.5 * slots[j]);
        }
        let functions = [4, 3, 1, 0].map(|depth| random_expression(&mut random, &slots, depth));
        let [f, rows @ ..] = functions.each_ref().map(|(expression, _)| expression.as_str());
        let mut model = File::of_functions(N, &defined, f, &rows).model();
        let what = format!("case {case}");
        let found = values(&mut model, &slots[..N], &[0.0; 3]);
        assert_close(&found[..4], &functions.map(|(_, value)| value), 1e-12, &what);
        assert!(model.jacobian_pattern().is_some() && model.hessian_pattern().is_some());
        check(&mut model, &slots[..N], &mut random, &what);
    }
}

#[test]
fn a_model_too_dense_for_matrices_still_has_products() {
    // The running sums s₁ = x₀ + x₁, s₂ = s₁ + x₂, ... have n²/2 derivatives.
    const N: usize = 5000;
    let mut defined = format!("V{N} 0 0;v0;");
    (1..N).for_each(|j| defined += &format!("V{} 1 0;{j} 0.01;v{};", N + j, N + j - 1));
    let sum = format!("v{}", 2 * N - 1);
    let rows = [format!("o3;o41;{sum};o44;v1"), format!("o2;{sum};v7")];
    let rows = rows.each_ref().map(String::as_str);
    let mut model = File::of_functions(N, &defined, &format!("o5;{sum};n2"), &rows).model();
    assert!(model.jacobian_pattern().is_none() && model.hessian_pattern().is_none());
    let mut random = Random::new(4);
    let x: Vec<_> = (0..N).map(|_| random.uniform(-1.0, 1.0)).collect();
    check(&mut model, &x, &mut random, "running sums");
}

#[test]
fn the_square_of_a_long_sum_has_no_hessian_pattern() {
    const N: usize = 100_000;
    let sum = (0..N).fold(format!("o54;{N}"), |sum, j| sum + &format!(";v{j}"));
    let mut model = File::of_functions(N, "", &format!("o5;{sum};n2"), &[&sum]).model();
    assert_eq!(model.jacobian_pattern().unwrap().entries(), N);
    assert!(model.hessian_pattern().is_none());
    let (ones, mut product) = (vec![1.0; N], vec![0.0; N]);
    model.hessian_product(&ones, &[1.0], &ones, &mut product).unwrap();
    assert_eq!(product, vec![2.0 * N as f64; N]);
}

#[test]
fn patterns_hold_only_what_can_be_nonzero() {
    // x₀x₁ + 3(sin x₂ − x₃/x₄), and the rows x₁ + floor(x₀) and |x₂ + x₃|.
    let f = "o0;o2;v0;v1;o2;n3;o1;o41;v2;o3;v3;v4";
    let mut model = File::of_functions(5, "", f, &["o0;v1;o13;v0", "o15;o0;v2;v3"]).model();
    let pattern =
        |rows, entries: &[_]| exapen::Pattern::from_entries(rows, 5, entries.to_vec()).unwrap();
    assert_eq!(model.jacobian_pattern(), Some(&pattern(2, &[(0, 1), (1, 2), (1, 3)])));
    assert_eq!(model.hessian_pattern(), Some(&pattern(5, &[(1, 0), (2, 2), (4, 3), (4, 4)])));
}

#[test]
fn edges_of_domains_give_the_limit_or_no_finite_number() {
    const INFINITY: f64 = f64::INFINITY;
    let at = |expression: &str, x: f64| {
        let found =
            exercise(&mut File::of_functions(1, &format!("x1;0 {x}"), expression, &[]).model());
        [found[0], found[1], found[3]]
    };
    assert_eq!(at("o5;v0;n2", 0.0), [0.0, 0.0, 2.0]);
    assert_eq!(at("o5;v0;n3", 0.0), [0.0, 0.0, 0.0]);
    assert_eq!(at("o5;v0;n1", 0.0), [0.0, 1.0, 0.0]);
    assert_eq!(at("o5;v0;n0", 0.0), [1.0, 0.0, 0.0]);
    assert_eq!(at("o5;v0;n1.5", 0.0), [0.0, 0.0, INFINITY]);
    assert_eq!(at("o5;v0;n3", -2.0), [-8.0, 12.0, -12.0]);
    assert_eq!(at("o5;o5;v0;n2;n1.5", 0.0), [0.0, 0.0, 0.0]);
    assert_eq!(at("o5;n0;v0", 2.0), [0.0, 0.0, 0.0]);
    assert_eq!(at("o39;v0", 0.0), [0.0, INFINITY, -INFINITY]);
    assert_eq!(at("o2;v0;o39;v0", 0.0)[..2], [0.0, 0.0]);
    assert_eq!(at("o35;o29;v0;n0;o39;v0;o2;v0;v0", -3.0), [9.0, -6.0, 2.0]);
    for undefined in ["o43;v0", "o5;v0;n0.5", "o12;2;n1;o39;v0", "o35;o22;o43;v0;n1;n1;n2"] {
        assert!(at(undefined, -1.0)[0].is_nan(), "{undefined}");
    }
}

#[test]
fn a_vector_of_the_wrong_length_is_an_error() {
    let mut model = File::of_functions(2, "", "v0", &["v1"]).model();
    assert!(model.objective(&[0.0]).is_err());
    assert!(model.jacobian_product(&[0.0; 2], &[0.0; 2], &mut []).is_err());
    assert!(model.hessian_product(&[0.0; 2], &[], &[0.0; 2], &mut [0.0; 2]).is_err());
}

#[test]
fn callbacks_allocate_only_at_their_first_call() {
    let mut model = sample().model();
    exercise(&mut model);
    let mut jacobian = vec![0.0; model.jacobian_pattern().unwrap().entries()];
    let mut hessian = vec![0.0; model.hessian_pattern().unwrap().entries()];
    let (x, y, mut long, mut short) = ([1.0, 2.0, 3.0], [4.0, 5.0], [0.0; 3], [0.0; 2]);
    let counts = allocation_counter::measure(|| {
        model.constraints(&x, &mut short).unwrap();
        model.gradient(&x, &mut long).unwrap();
        model.jacobian_product(&x, &x, &mut short).unwrap();
        model.jacobian_transpose_product(&x, &y, &mut long).unwrap();
        model.hessian_product(&x, &y, &x, &mut long).unwrap();
        model.jacobian_values(&x, &mut jacobian).unwrap();
        model.hessian_values(&x, &y, &mut hessian).unwrap();
    });
    assert_eq!(counts.count_total, 0);
}
