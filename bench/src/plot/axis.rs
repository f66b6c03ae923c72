//! An axis: its range and its ticks.

/// More labels than this would touch.
const MOST_TICKS: f64 = 9.0;

/// An axis, whose range follows from the data.
#[derive(Clone, Debug)]
pub struct Axis {
    pub(super) label: String,
    /// The base of the logarithm, or `None` for a share from 0 to 1.
    base: Option<f64>,
    /// Whether only whole numbers make sense.
    whole: bool,
}

impl Axis {
    /// A logarithmic axis with ticks at powers of 10.
    pub fn decades(label: &str) -> Self {
        Self { label: label.into(), base: Some(10.0), whole: false }
    }

    /// A logarithmic axis with ticks at powers of 2.
    pub fn doublings(label: &str) -> Self {
        Self { label: label.into(), base: Some(2.0), whole: false }
    }

    /// The same for a count.
    pub fn counts(label: &str) -> Self {
        Self { whole: true, ..Self::doublings(label) }
    }

    /// A linear axis from 0 to 100%.
    pub fn share(label: &str) -> Self {
        Self { label: label.into(), base: None, whole: false }
    }

    /// The value in the axis's own linear units. It is not finite if the value cannot be shown.
    pub(super) fn transform(&self, value: f64) -> f64 {
        self.base.map_or(value, |base| value.log2() / base.log2())
    }

    /// Ticks in linear units, with SVG text, of which the first and last enclose all the values.
    pub(super) fn ticks(&self, values: impl Iterator<Item = f64>) -> Vec<(f64, String)> {
        let Some(base) = self.base else {
            return (0..=5).map(|k| (f64::from(k) / 5.0, format!("{}%", 20 * k))).collect();
        };
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(a, b), v| (a.min(v), b.max(v)));
        // Rounding in the logarithm must not add a whole decade.
        let (low, high) = ((low + 1e-9).floor(), (high - 1e-9).ceil());
        let span = (high - low).max(1.0);
        let step = (span / MOST_TICKS).ceil();
        let powers = (0..=(span / step).ceil() as i32).map(|k| low + f64::from(k) * step);
        if base == 2.0 && span <= 2.0 {
            // Two or three labels would be too few to read a value by.
            let quarters = |power: f64| [1.0, 1.25, 1.5, 1.75].map(|factor| factor * power.exp2());
            let values = powers.flat_map(quarters).take(4 * span as usize + 1);
            let values = values.filter(|value| !self.whole || value.fract() == 0.0);
            return values.map(|value| (value.log2(), value.to_string())).collect();
        }
        let in_digits = powers.clone().all(|power| power >= -3.0 && base.powf(power) <= 1e4);
        let label = |power: i32| match in_digits {
            true => base.powi(power).to_string(),
            false => {
                let power = power.to_string().replace('-', "−");
                format!("{base}<tspan dy='-6' font-size='10'>{power}</tspan>")
            }
        };
        powers.map(|power| (power, label(power as i32))).collect()
    }

    /// Unlabelled ticks at 2, 3, … 9 times each decade, in linear units.
    pub(super) fn minor_ticks(&self, ticks: &[(f64, String)]) -> Vec<f64> {
        let decades = ticks.windows(2).filter(|pair| pair[1].0 - pair[0].0 == 1.0);
        let decades = decades.filter(|_| self.base == Some(10.0));
        decades.flat_map(|pair| (2..10).map(|k| pair[0].0 + f64::from(k).log10())).collect()
    }
}
