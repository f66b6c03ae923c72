//! Line plots, with a legend below them.

use exapen::BoxError;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::axis::Axis;
use super::page::{self, Area, GRID, MARGIN, font, line, starting_at};

/// The height of the axes with their labels, and that of a line of the legend, in pixels.
const CHART_HEIGHT: u32 = 362;
const LEGEND_LINE: u32 = 20;

/// The room to the left of the vertical axis.
const LABEL_WIDTH: i32 = 68;

/// Okabe and Ito's colours, which colour-blind readers can tell apart, without the pale yellow.
const COLOURS: [RGBColor; 7] = [
    page::BLUE,
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
    BLACK,
];

/// The lengths of a dash and a gap, which keep a line visible where it lies on an earlier one.
const DASHES: [Option<(i32, i32)>; 4] = [None, Some((12, 5)), Some((5, 5)), Some((20, 6))];

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stroke {
    /// Measured points, joined.
    Marked,
    /// A line alone.
    Plain,
    /// A thin grey line to compare with.
    Guide,
}

#[derive(Clone, Debug)]
pub(crate) struct Series {
    pub label: String,
    pub points: Vec<[f64; 2]>,
    pub stroke: Stroke,
}

/// Lines on two axes, with a legend below them.
#[derive(Clone, Debug)]
pub struct Plot {
    title: String,
    axes: [Axis; 2],
    pub(crate) series: Vec<Series>,
}

impl Plot {
    pub(crate) fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), axes: [x, y], series: Vec::new() }
    }

    pub(crate) fn guide(&mut self, label: &str, ends: [[f64; 2]; 2]) {
        self.series.push(Series {
            label: label.into(),
            points: ends.into(),
            stroke: Stroke::Guide,
        });
    }

    /// The picture, unless there is no point to show.
    pub(crate) fn to_svg(&self) -> Result<Option<String>, BoxError> {
        if self.series.iter().all(|series| self.shown(series).next().is_none()) {
            return Ok(None);
        }
        let height = CHART_HEIGHT + LEGEND_LINE * (self.series.len() as u32 + 1);
        page::svg(&self.title, height, |area| self.draw(area)).map(Some)
    }

    /// The points that the axes can show, in their linear units.
    fn shown(&self, series: &Series) -> impl Iterator<Item = [f64; 2]> {
        let points = series.points.iter().map(|p| [0, 1].map(|k| self.axes[k].transform(p[k])));
        points.filter(|[x, y]| x.is_finite() && y.is_finite())
    }

    fn draw(&self, area: &Area<'_>) -> Result<(), BoxError> {
        let all = || self.series.iter().flat_map(|series| self.shown(series));
        let [x, y] = [0, 1].map(|k| self.axes[k].scale(all().map(|point| point[k])));
        let (above, legend) = area.split_vertically(CHART_HEIGHT);
        let mut chart =
            page::chart(&above).y_label_area_size(LABEL_WIDTH).build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .x_desc(line(&self.axes[0].label))
            .y_desc(line(&self.axes[1].label))
            .label_style(font())
            .axis_style(GRID)
            .bold_line_style(GRID)
            .light_line_style(GRID.mix(0.3))
            .draw()?;
        for (index, series) in self.series.iter().enumerate() {
            let points = self.shown(series).map(|[x, y]| (x, y));
            series.stroke.draw(chart.plotting_area(), index, points.collect())?;
            let (x, y) = (MARGIN + LABEL_WIDTH, (LEGEND_LINE * index as u32 + 14) as i32);
            series.stroke.draw(&legend, index, vec![(x, y), (x + 36, y)])?;
            legend.draw(&starting_at((x + 48, y), &series.label, font()))?;
        }
        Ok(())
    }
}

impl Stroke {
    fn draw<C: CoordTranslate<From: Copy>>(
        self,
        area: &DrawingArea<SVGBackend<'_>, C>,
        index: usize,
        points: Vec<C::From>,
    ) -> Result<(), BoxError> {
        let (style, dashes) = match self {
            Self::Guide => (page::GREY.stroke_width(1), Some((6, 4))),
            _ => (COLOURS[index % COLOURS.len()].stroke_width(2), DASHES[index % DASHES.len()]),
        };
        for &point in points.iter().filter(|_| self == Self::Marked) {
            area.draw(&Circle::new(point, 4, style.filled()))?;
        }
        Ok(match dashes {
            Some((dash, gap)) => area.draw(&DashedPathElement::new(points, dash, gap, style)),
            None => area.draw(&PathElement::new(points, style)),
        }?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_escaped_and_unplottable_points_are_left_out() {
        let mut plot = Plot::new("<script>&\0", Axis::decades("x"), Axis::decades("y"));
        plot.guide("</text>", [[0.0, 1.0], [1.0, f64::NAN]]);
        assert_eq!(plot.to_svg().unwrap(), None);
        plot.guide("one point", [[10.0, 1e-300], [f64::INFINITY, 1.0]]);
        let svg = plot.to_svg().unwrap().unwrap();
        assert!(svg.contains("&lt;script&gt;&amp;\u{fffd}") && svg.contains("&lt;/text&gt;"));
        assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
    }

    #[test]
    fn every_point_that_can_be_shown_is_on_the_axes() {
        let values = [0.0, -1.0, f64::NAN, f64::INFINITY, 5e-324, 1.0, 3.0, 1e3, f64::MAX];
        let pairs = values.iter().flat_map(|&a| values.map(|b| [a, b]));
        for [a, b] in pairs {
            for axis in [Axis::decades("x"), Axis::doublings("x")] {
                let mut plot = Plot::new("", axis.clone(), axis);
                for points in [vec![], vec![[a, a]], vec![[a, b], [b, a], [b, a]]] {
                    plot.series.push(Series {
                        label: String::new(),
                        points,
                        stroke: Stroke::Marked,
                    });
                }
                let count = plot.series.iter().flat_map(|series| plot.shown(series)).count();
                let svg = plot.to_svg().unwrap().unwrap_or_default();
                let marks = svg.lines().filter(|line| line.starts_with("<circle"));
                let on_axes = marks.filter(|mark| {
                    let [x, y] = [1, 3].map(|k| mark.split('"').nth(k).unwrap().parse().unwrap());
                    (75..=615).contains(&x) && (45..=360).contains(&y)
                });
                assert_eq!(on_axes.count(), count, "{a} and {b}: {svg}");
            }
        }
    }
}
