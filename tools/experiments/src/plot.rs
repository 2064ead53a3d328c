//! The figures in the docs, as SVG.

use anyhow::Result;
use plotters::prelude::*;

const COLOURS: [RGBColor; 5] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(90, 90, 90),
];
const FONT: (&str, u32) = ("sans-serif", 16);

pub(crate) type Series = (&'static str, Vec<(f64, f64)>);

fn path(name: &str) -> String {
    format!("docs/figures/{name}.svg")
}

/// One line for each series, on axes that start at zero.
pub(crate) fn lines(name: &str, (across, up): (&str, &str), series: &[Series]) -> Result<()> {
    let path = path(name);
    let area = SVGBackend::new(&path, (560, 340)).into_drawing_area();
    area.fill(&WHITE)?;
    let points = || series.iter().flat_map(|(_, points)| points);
    let (right, top) =
        points().fold((0.0f64, 0.0f64), |(right, top), (x, y)| (right.max(*x), top.max(*y)));
    let mut chart = ChartBuilder::on(&area)
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(76)
        .build_cartesian_2d(0.0..right * 1.03, 0.0..top * 1.45)?;
    let whole = |value: &f64| format!("{value:.0}");
    let mut mesh = chart.configure_mesh();
    mesh.max_light_lines(0)
        .x_labels(6)
        .y_labels(6)
        .x_label_formatter(&whole)
        .y_label_formatter(&whole);
    mesh.label_style(FONT).x_desc(across).y_desc(up).draw()?;
    for ((label, points), colour) in series.iter().zip(COLOURS) {
        let line =
            LineSeries::new(points.iter().copied(), colour.filled().stroke_width(2)).point_size(3);
        let sample = move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2));
        chart.draw_series(line)?.label(*label).legend(sample);
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::UpperLeft)
        .background_style(WHITE)
        .label_font(FONT)
        .draw()?;
    Ok(area.present()?)
}

/// One row for each event: its node, its time in milliseconds and its words.
pub(crate) fn timeline(name: &str, events: &[(usize, f64, String)]) -> Result<()> {
    let (path, rows) = (path(name), events.len() as f64);
    let area = SVGBackend::new(&path, (900, 80 + 20 * events.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let end = events.last().map_or(1.0, |(_, time, _)| *time);
    let mut chart = ChartBuilder::on(&area)
        .margin(16)
        .x_label_area_size(44)
        .build_cartesian_2d(-0.1..end * 1.75, 0.0..rows + 0.5)?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .label_style(FONT)
        .x_desc("Milliseconds")
        .draw()?;
    chart.draw_series((0..).zip(events).map(|(row, (node, time, words))| {
        let colour = COLOURS[*node];
        EmptyElement::at((*time, rows - f64::from(row)))
            + Circle::new((0, 0), 4, colour.filled())
            + Text::new(words.clone(), (10, -6), FONT.into_font().color(&colour))
    }))?;
    Ok(area.present()?)
}
