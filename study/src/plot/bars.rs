//! Bar plots.

use exapen::BoxError;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use serde::Deserialize;

use super::page::{self, Area, GREY, GRID, font, line, starting_at};

/// In pixels: the height of a bar with its gap, that of the axis, and the room for the names.
const ROW_HEIGHT: u32 = 30;
const AXIS_HEIGHT: u32 = 58;
const NAME_WIDTH: u32 = 150;

/// The axis is this much longer than the longest bar, which leaves room for its label.
const HEADROOM: f64 = 1.35;

/// `plotters` finds its ticks by loops that need a range of ordinary numbers.
const SHOWN: std::ops::Range<f64> = 1e-15..1e15;

/// Horizontal bars on a linear axis, from the top down.
#[derive(Clone, Debug, Deserialize)]
pub struct Bars {
    title: String,
    unit: String,
    bars: Vec<Bar>,
}

#[derive(Clone, Debug, Deserialize)]
struct Bar {
    name: String,
    value: Option<f64>,
    /// The text at its end.
    label: String,
    stands_out: bool,
}

impl Bars {
    /// The picture. A value that cannot be shown has a label but no bar.
    pub fn to_svg(&self) -> Result<String, BoxError> {
        let height = AXIS_HEIGHT + ROW_HEIGHT * self.rows();
        page::svg(&self.title, height, |area| self.draw(area))
    }

    fn rows(&self) -> u32 {
        self.bars.len().max(1) as u32
    }

    fn draw(&self, area: &Area<'_>) -> Result<(), BoxError> {
        let length = |bar: &Bar| bar.value.filter(|value| SHOWN.contains(value));
        let longest = self.bars.iter().filter_map(length).reduce(f64::max).unwrap_or(1.0);
        let mut chart = page::chart(area)
            .y_label_area_size(NAME_WIDTH)
            .build_cartesian_2d(0.0..HEADROOM * longest, -f64::from(self.rows())..0.0)?;
        chart
            .configure_mesh()
            .disable_mesh()
            .disable_y_axis()
            .x_labels(6)
            .x_label_formatter(&|value| (*value as f32).to_string())
            .x_desc(line(&self.unit))
            .label_style(font())
            .axis_style(GRID)
            .draw()?;
        let (area, right) = (chart.plotting_area(), Pos::new(HPos::Right, VPos::Center));
        for (row, bar) in self.bars.iter().enumerate() {
            let (end, y) = (length(bar).unwrap_or(0.0), -0.5 - row as f64);
            if end > 0.0 {
                let colour = if bar.stands_out { page::BLUE } else { GREY };
                area.draw(&Rectangle::new([(0.0, y - 0.33), (end, y + 0.33)], colour.filled()))?;
            }
            let name = Text::new(line(&bar.name), (-8, 0), font().pos(right));
            area.draw(&(EmptyElement::at((0.0, y)) + name))?;
            area.draw(&(EmptyElement::at((end, y)) + starting_at((6, 0), &bar.label, font())))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn svg(text: &str, values: &[f64]) -> String {
        let bar = |&value| Bar {
            name: text.into(),
            value: Some(value),
            label: text.into(),
            stands_out: false,
        };
        let bars = values.iter().map(bar).collect();
        Bars { title: text.into(), unit: text.into(), bars }.to_svg().unwrap()
    }

    /// The widths of the rectangles after the page's own.
    fn widths(values: &[f64]) -> Vec<f64> {
        let width = |rest: &str| rest.split('"').nth(5).unwrap().parse().unwrap();
        svg("", values).split("<rect").skip(2).map(width).collect()
    }

    #[test]
    fn bars_are_in_proportion_and_others_left_out() {
        let found = widths(&[1.0, 0.0, f64::NAN, -1.0, f64::INFINITY, f64::MAX, 5e-324, 4.0]);
        assert!(found.len() == 2 && (found[1] - 4.0 * found[0]).abs() <= 4.0, "{found:?}");
        for (values, count) in [(&[][..], 0), (&[0.0], 0), (&[1e-15], 1), (&[9e14, 9e14], 2)] {
            assert_eq!(widths(values), vec![found[1]; count]);
        }
    }

    #[test]
    fn text_is_escaped() {
        let svg = svg("<b>&\u{1b}\n\u{ffff}", &[1.0]);
        assert_eq!(svg.matches("&lt;b&gt;&amp;\u{fffd}\u{fffd}\u{fffd}").count(), 4, "{svg}");
    }
}
