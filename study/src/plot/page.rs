//! What all plots share: the page, its title, and the look of text.

use exapen::BoxError;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::text::printable;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub(super) const BLUE: RGBColor = RGBColor(0x00, 0x72, 0xb2);
pub(super) const GREY: RGBColor = RGBColor(0x88, 0x88, 0x88);
pub(super) const GRID: RGBColor = RGBColor(0xcc, 0xcc, 0xcc);
const INK: RGBColor = RGBColor(0x22, 0x22, 0x22);

/// In pixels.
pub(super) const MARGIN: i32 = 10;
const WIDTH: u32 = 640;
const TITLE_HEIGHT: u32 = 38;

/// The characters that fit in a line of the title or the legend.
const LINE_LENGTH: usize = 70;

/// A picture with an area of this height below its title. It brings its own white ground, so it
/// reads alike on light and dark pages.
pub(super) fn svg(
    title: &str,
    height: u32,
    draw: impl FnOnce(&Area<'_>) -> Result<(), BoxError>,
) -> Result<String, BoxError> {
    let mut svg = String::new();
    {
        let size = (WIDTH, TITLE_HEIGHT + height);
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let bold = ("sans-serif", 17, FontStyle::Bold).into_font().color(&INK);
        page.draw(&starting_at((MARGIN, 22), title, bold))?;
        draw(&page.split_vertically(TITLE_HEIGHT).1)?;
        page.present()?;
    }
    Ok(svg)
}

/// A chart that fills the area, with room for the labels of its horizontal axis.
pub(super) fn chart<'a, 'b, 'c>(area: &'a Area<'b>) -> ChartBuilder<'a, 'c, SVGBackend<'b>> {
    let mut chart = ChartBuilder::on(area);
    chart.margin(MARGIN).margin_right(28).margin_bottom(4).x_label_area_size(44);
    chart
}

pub(super) fn font() -> TextStyle<'static> {
    ("sans-serif", 16).into_font().color(&INK)
}

/// A line of text, with the middle of its left end at this place.
pub(super) fn starting_at<C>(
    place: C,
    text: &str,
    style: TextStyle<'static>,
) -> Text<'static, C, String> {
    Text::new(line(text), place, style.pos(Pos::new(HPos::Left, VPos::Center)))
}

/// Any text as one line, without what XML forbids; `plotters` escapes the rest. Overlong text loses
/// its middle, as both ends tell lines apart.
pub(super) fn line(text: &str) -> String {
    let mut text: Vec<char> = printable(text).chars().collect();
    if text.len() > LINE_LENGTH {
        text.splice(LINE_LENGTH / 2..=text.len() - LINE_LENGTH / 2, ['…']);
    }
    String::from_iter(text)
}
