//! The KKT residuals, which are cheap enough for every iteration. They are necessary for "solved";
//! the verdict then looks more closely.

use exapen_core::{Error, Scalar};

use super::{Context, excess, scale_of};

/// The share of ‖∇f‖∞ against which a large gradient's error is measured.
pub(super) const GRADIENT_SHARE: f64 = 0.1;

/// How far the current x and y are from the KKT conditions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Residuals {
    /// The largest violation, in the units of the stopping test.
    pub primal: f64,
    /// The largest error in stationarity or complementarity, likewise.
    pub dual: f64,
    /// The weighted 2-norm of the violation.
    pub violation: f64,
    /// The same without automatic scaling.
    pub plain_violation: f64,
    /// The slope per scale and mass that the test counts as 1, for the heaviest variable.
    pub dual_scale: f64,
    /// The product of a gap and its multiplier, per mass, that it counts as 1.
    pub complementarity_scale: f64,
}

/// What an entry of ∇L is measured against, in the variables' scales and in the problem's units.
#[derive(Clone, Copy)]
pub(super) struct Yardstick {
    floor: f64,
    /// The shares of the largest entry of ∇f, in the two.
    shares: [f64; 2],
}

impl Yardstick {
    fn new<T: Scalar>(cx: &Context<'_, T>) -> Result<Self, Error> {
        let (metric, gradient) = (&cx.model.metric, &cx.model.at.gradient);
        let largest = metric.max(cx.kernels, gradient, |g, scale, _| [g.abs() * scale, g.abs()])?;
        Ok(Self {
            floor: cx.model.scales.floor,
            shares: largest.map(|g| GRADIENT_SHARE * g.max(0.0)),
        })
    }

    /// The error of a unit `slope` that can be followed for the length `gap`: the larger of the two
    /// measures. `caps` are the lengths that count in each.
    #[inline(always)]
    pub fn error(self, gap: f64, caps: [f64; 2], mass: f64) -> f64 {
        let scaled = gap.min(caps[0]) / (self.floor * mass).max(self.shares[0]);
        scaled.max(gap.min(caps[1]) / mass.max(self.shares[1]))
    }
}

impl Residuals {
    /// An entry of ∇L or y is an error unless its sign points at a bound. Then the error is its
    /// product with the distance to that bound, which needs no bound multipliers from the method.
    /// With a regularizer, the error in stationarity is the distance from −∇L to its subdifferential.
    pub fn measure<T: Scalar>(cx: &Context<'_, T>) -> Result<Self, Error> {
        let (kernels, at, scales, yardstick) =
            (cx.kernels, &cx.model.at, &cx.model.scales, Yardstick::new(cx)?);
        let unit_error =
            move |gap: f64, w: f64, mass: f64| yardstick.error(gap, [scale_of(w, mass), 1.0], mass);
        let (r, [w, masses]) = (&at.lagrangian[..], cx.model.metric.parts());
        let [stationarity] = match cx.model.variables.get() {
            _ if cx.model.proximal.present => {
                [cx.prox_stationarity(|w, mass| unit_error(f64::INFINITY, w, mass))?]
            }
            _ if cx.is_reduced() && cx.model.partition.has_operator => {
                let (states, bounds) =
                    (cx.model.partition.states.places(), cx.model.variables.get());
                let errors = states.map(|i| {
                    let gap = bounds.map_or(T::infinity(), |(lower, upper)| {
                        if r[i] > T::zero() { at.x[i] - lower[i] } else { upper[i] - at.x[i] }
                    });
                    r[i].widen().abs() * unit_error(gap.widen(), w[i].widen(), masses[i].widen())
                });
                [errors.fold(cx.control_error()?, f64::max)]
            }
            None => cx.model.metric.local_max(kernels, r, move |r, scale, mass| {
                [r.abs() * yardstick.error(f64::INFINITY, [scale, 1.0], mass)]
            }),
            Some((lower, upper)) => kernels.local_max(
                [r, w, masses, &at.x, lower, upper],
                |[r, w, mass, x, low, high]| {
                    [r.abs() * unit_error(if r > 0.0 { x - low } else { high - x }, w, mass)]
                },
            ),
        };

        let (mut largest, mut squares) = ([0.0, stationarity.max(0.0)], [0.0; 2]);
        let (c, y, (lower, upper)) =
            (&at.constraints[..], &at.multipliers[..], cx.model.rows.entries());
        let (masses, weights) = (scales.row_masses(), &scales.row_weights[..]);
        let [primal] = kernels
            .local_max([c, lower, upper, &scales.row_test], |[c, low, high, test]| {
                [excess(c, 0.0, [low, high]).abs() * test]
            });
        if cx.model.rows.any_finite {
            largest[0] = primal.max(0.0);
            squares = kernels.local_map_sum(
                [],
                [c, lower, upper, weights, masses],
                |[], [c, low, high, w, mass]| {
                    let square = excess(c, 0.0, [low, high]).powi(2);
                    ([], [w * square, mass * square])
                },
            );
        }
        if cx.model.rows.any_open {
            let inputs = [y, c, lower, upper, masses, weights];
            let [complementarity] = kernels.local_max(inputs, |[y, c, low, high, mass, w]| {
                let gap = if y < 0.0 { c - low } else { high - c }.max(0.0);
                [if low < high { y.abs() * unit_error(gap, w, mass) } else { 0.0 }]
            });
            largest[1] = largest[1].max(complementarity);
        }
        kernels.all_max(&mut largest)?;
        kernels.all_sum(&mut squares)?;
        let ([primal, dual], [violation, plain_violation]) = (largest, squares.map(f64::sqrt));
        let [scaled, plain] = yardstick.shares.map(|share| share / cx.model.metric.largest);
        let dual_scale = scales.floor.max(scaled);
        let complementarity_scale = dual_scale.min(plain.max(1.0));
        Ok(Self { primal, dual, violation, plain_violation, dual_scale, complementarity_scale })
    }

    /// [`measure`](Self::measure), but first sets y to 0 if that makes the point a solution. A system
    /// of equations needs no multipliers, and those that a method finds for it mean nothing.
    pub fn measure_or_simplify<T: Scalar>(cx: &mut Context<'_, T>) -> Result<Self, Error> {
        let residuals = Self::measure(cx)?;
        if residuals.primal > cx.target || cx.model.proximal.present {
            return Ok(residuals);
        }
        let slope = cx.model.metric.largest_slope(cx.kernels, &cx.model.at.gradient)?;
        let needless = slope == 0.0
            || residuals.dual > cx.tolerance && slope <= cx.tolerance * cx.model.scales.floor;
        if !needless || cx.kernels.norm_max(&cx.model.at.multipliers)? == 0.0 {
            return Ok(residuals);
        }
        cx.kernels.fill(&mut cx.model.at.multipliers, 0.0);
        cx.refresh_lagrangian()?;
        Self::measure(cx)
    }

    /// The number that `tol` bounds.
    pub fn error(&self) -> f64 {
        self.primal.max(self.dual)
    }
}
