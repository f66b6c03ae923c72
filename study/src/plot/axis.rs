//! An axis: its range and its ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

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

    /// The ticks that enclose these values, which are in linear units.
    pub(super) fn scale(&self, values: impl Iterator<Item = f64>) -> Scale {
        let ticks = self.ticks(values);
        Scale { minor_ticks: self.minor_ticks(&ticks), ticks }
    }

    fn ticks(&self, values: impl Iterator<Item = f64>) -> Vec<(f64, String)> {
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
            false => format!("{base}{}", superscript(power)),
        };
        powers.map(|power| (power, label(power as i32))).collect()
    }

    /// Unlabelled ticks at 2, 3, … 9 times each decade, in linear units.
    fn minor_ticks(&self, ticks: &[(f64, String)]) -> Vec<f64> {
        let decades = ticks.windows(2).filter(|pair| pair[1].0 - pair[0].0 == 1.0);
        let decades = decades.filter(|_| self.base == Some(10.0));
        decades.flat_map(|pair| (2..10).map(|k| pair[0].0 + f64::from(k).log10())).collect()
    }
}

fn superscript(power: i32) -> String {
    const DIGITS: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raised = |c: char| c.to_digit(10).map_or('⁻', |digit| DIGITS[digit as usize]);
    power.to_string().chars().map(raised).collect()
}

/// An axis that is fitted to its data, as a coordinate for `plotters`.
pub(super) struct Scale {
    /// Two or more, with their labels. The first and the last are the ends of the axis.
    ticks: Vec<(f64, String)>,
    minor_ticks: Vec<f64>,
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(value, pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        match hint.weight().allow_light_points() {
            true => self.minor_ticks.clone(),
            false => self.ticks.iter().map(|tick| tick.0).collect(),
        }
    }

    fn range(&self) -> Range<f64> {
        self.ticks[0].0..self.ticks[self.ticks.len() - 1].0
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        let tick = self.ticks.iter().find(|tick| tick.0 == *value);
        tick.map(|tick| tick.1.clone()).unwrap_or_default()
    }
}
