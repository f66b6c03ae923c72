//! An axis: its range and its ticks.

/// More labels than this would touch.
const MOST_TICKS: f64 = 9.0;

/// An axis, whose range follows from the data.
#[derive(Clone, Debug)]
pub struct Axis {
    pub(super) label: String,
    /// The base of the logarithm, or `None` for a share from 0 to 1.
    base: Option<f64>,
}

impl Axis {
    /// A logarithmic axis with ticks at powers of 10.
    pub fn decades(label: &str) -> Self {
        Self { label: label.into(), base: Some(10.0) }
    }

    /// A logarithmic axis with ticks at powers of 2.
    pub fn doublings(label: &str) -> Self {
        Self { label: label.into(), base: Some(2.0) }
    }

    /// A linear axis from 0 to 100%.
    pub fn share(label: &str) -> Self {
        Self { label: label.into(), base: None }
    }

    /// The value in the axis's own linear units. It is not finite if the value cannot be shown.
    pub(super) fn transform(&self, value: f64) -> f64 {
        self.base.map_or(value, |base| value.log2() / base.log2())
    }

    /// Labelled ticks, in linear units, of which the first and last enclose all the values.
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
        powers.map(|power| (power, label(base, power as i32))).collect()
    }

    /// Unlabelled ticks at 2, 3, … 9 times each decade, in linear units.
    pub(super) fn minor_ticks(&self, ticks: &[(f64, String)]) -> Vec<f64> {
        let decades = ticks.windows(2).filter(|pair| pair[1].0 - pair[0].0 == 1.0);
        let decades = decades.filter(|_| self.base == Some(10.0));
        decades.flat_map(|pair| (2..10).map(|k| pair[0].0 + f64::from(k).log10())).collect()
    }
}

/// SVG text for a power: in digits where that is short.
fn label(base: f64, power: i32) -> String {
    match base.powi(power) {
        value if (1e-3..=1e4).contains(&value) && power >= -3 => value.to_string(),
        _ => format!(r#"{base}<tspan dy="-6" font-size="10">{power}</tspan>"#).replace(">-", ">−"),
    }
}
