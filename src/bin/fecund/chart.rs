//! Line charts as SVG.

use anyhow::Result;
use plotters::prelude::*;

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];

const FONT: &str = "sans-serif";
const PLOT_SIZE: (u32, u32) = (760, 430);
const LEGEND_ROW: u32 = 20;

pub(crate) struct Axis {
    pub(crate) label: String,
    pub(crate) is_logarithmic: bool,
}

#[derive(Default)]
pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) points: Vec<(f64, f64)>,
    /// A confidence interval, as `(x, low, high)`.
    pub(crate) band: Vec<(f64, f64, f64)>,
}

pub(crate) struct Chart {
    pub(crate) title: String,
    pub(crate) x: Axis,
    pub(crate) y: Axis,
    pub(crate) series: Vec<Series>,
}

impl Axis {
    pub(crate) fn linear(label: &str) -> Self {
        Self { label: label.into(), is_logarithmic: false }
    }

    pub(crate) fn logarithmic(label: &str) -> Self {
        Self { label: label.into(), is_logarithmic: true }
    }

    fn place(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.log10() } else { value }
    }

    /// The range that shows all `values`, and where its ticks go.
    fn span(&self, values: impl Iterator<Item = f64>) -> (f64, f64, Vec<f64>) {
        let places = values.map(|value| self.place(value)).filter(|place| place.is_finite());
        let (low, high) = places
            .fold(None, |ends, place| {
                Some(ends.map_or((place, place), |(low, high): (f64, f64)| {
                    (low.min(place), high.max(place))
                }))
            })
            .unwrap_or((0.0, 0.0));
        let (low, high) = if high > low {
            (low, high)
        } else if self.is_logarithmic {
            (low - 1.0, high)
        } else {
            (low, high + 1.0)
        };
        let decade = 10_f64.powf(((high - low) / 8.0).log10().floor());
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|factor| factor * decade)
            .into_iter()
            .find(|step| (high - low) / step <= 9.0)
            .unwrap_or(decade);
        let step = if self.is_logarithmic { step.max(1.0) } else { step };
        let first = (low / step + 1e-9).floor() as i64;
        let last = (high / step - 1e-9).ceil() as i64;
        let mut ticks: Vec<_> = (first..=last).map(|tick| tick as f64 * step).collect();
        let start = first as f64 * step;
        let end = last as f64 * step;
        if self.is_logarithmic && last - first <= 3 {
            ticks.extend(
                (first..last)
                    .flat_map(|tick| [2_f64, 5.0].map(|factor| tick as f64 + factor.log10())),
            );
        }
        (start, end, ticks)
    }

    fn tick_label(&self, place: f64) -> String {
        let value = if self.is_logarithmic { 10_f64.powf(place) } else { place };
        if self.is_logarithmic && value < 0.000_9 {
            format!("{value:.0e}")
        } else {
            ((value * 1e6).round() / 1e6).to_string()
        }
    }
}

impl Chart {
    pub(crate) fn to_svg(&self) -> Result<String> {
        let mut svg = String::new();
        let height = PLOT_SIZE.1 + LEGEND_ROW * self.series.len() as u32 + 8;
        let canvas = SVGBackend::with_string(&mut svg, (PLOT_SIZE.0, height)).into_drawing_area();
        canvas.fill(&WHITE)?;
        let (plot, legend) = canvas.split_vertically(PLOT_SIZE.1);
        let points = || self.series.iter().flat_map(|series| &series.points);
        let (left, right, x_ticks) = self.x.span(points().map(|point| point.0));
        let (bottom, top, y_ticks) = self.y.span(points().map(|point| point.1));
        let mut chart = ChartBuilder::on(&plot)
            .caption(&self.title, (FONT, 19))
            .margin(12)
            .margin_right(28)
            .x_label_area_size(44)
            .y_label_area_size(68)
            .build_cartesian_2d(left..right, bottom..top)?;
        chart
            .configure_mesh()
            .disable_mesh()
            .x_labels(0)
            .y_labels(0)
            .x_desc(&self.x.label)
            .y_desc(&self.y.label)
            .axis_desc_style((FONT, 16))
            .draw()?;

        let label = |anchor| TextStyle::from((FONT, 14)).pos(anchor);
        use plotters::style::text_anchor::{HPos, Pos, VPos};
        for x in x_ticks {
            chart.draw_series([PathElement::new([(x, bottom), (x, top)], BLACK.mix(0.12))])?;
            let (column, row) = chart.backend_coord(&(x, bottom));
            canvas.draw_text(
                &self.x.tick_label(x),
                &label(Pos::new(HPos::Center, VPos::Top)),
                (column, row + 8),
            )?;
        }
        for y in y_ticks {
            chart.draw_series([PathElement::new([(left, y), (right, y)], BLACK.mix(0.12))])?;
            let (column, row) = chart.backend_coord(&(left, y));
            canvas.draw_text(
                &self.y.tick_label(y),
                &label(Pos::new(HPos::Right, VPos::Center)),
                (column - 8, row),
            )?;
        }

        let place = |x: f64, y: f64| (self.x.place(x), self.y.place(y).clamp(bottom, top));
        for ((series, colour), row) in
            self.series.iter().zip(COLOURS.iter().cycle()).zip((10..).step_by(LEGEND_ROW as usize))
        {
            let upper = series.band.iter().map(|&(x, _, high)| place(x, high));
            let outline: Vec<_> =
                upper.chain(series.band.iter().rev().map(|&(x, low, _)| place(x, low))).collect();
            chart.draw_series([Polygon::new(outline, colour.mix(0.18))])?;
            let shown = series.points.iter().filter(|point| self.y.place(point.1).is_finite());
            let line: Vec<_> = shown.map(|&(x, y)| place(x, y)).collect();
            if line.len() <= 40 {
                chart.draw_series(
                    line.iter().map(|&point| Circle::new(point, 3, colour.filled())),
                )?;
            }
            chart.draw_series([PathElement::new(line, colour.stroke_width(2))])?;
            legend.draw(&PathElement::new([(80, row), (104, row)], colour.stroke_width(3)))?;
            legend.draw_text(
                &series.name,
                &label(Pos::new(HPos::Left, VPos::Center)),
                (112, row),
            )?;
        }
        canvas.present()?;
        drop((chart, legend));
        drop((plot, canvas));
        Ok(svg)
    }
}
