//! Line plots as SVG. Shared with the examples and benchmarks; not a public interface.

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::Progress;

const PANEL_SIZE: (u32, u32) = (460, 340);
const TITLE_HEIGHT: u32 = 30;
/// A legend of more lines than this finds no room among them, and stands in a strip of this width.
const LONG_LEGEND: (usize, u32) = (4, 170);
const FONT: &str = "sans-serif";
/// A line with more points is cut down to the extremes of half as many stretches.
const MOST_POINTS: usize = 1600;
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const COLORS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(90, 90, 90),
];

/// The scale of an axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    /// Evenly spaced values.
    Linear,
    /// Evenly spaced powers of ten. Zeros lie on the axis' lower end.
    Log,
}

/// Named lines in one pair of axes. A single line gets no legend.
#[derive(Debug, Clone)]
pub struct Panel {
    /// What the panel shows.
    pub title: String,
    /// The horizontal axis' label and scale.
    pub x: (&'static str, Scale),
    /// The vertical axis' label and scale.
    pub y: (&'static str, Scale),
    /// Each line's name and points. Points that are not finite are left out.
    pub lines: Vec<(String, Vec<(f64, f64)>)>,
}

struct Axis {
    scale: Scale,
    range: std::ops::Range<f64>,
}

impl Axis {
    fn new(scale: Scale, values: impl Iterator<Item = f64> + Clone) -> Self {
        let has_zero = values.clone().any(|value| value <= 0.0);
        let placed = values
            .map(|value| if scale == Scale::Log { value.log10() } else { value })
            .filter(|at| at.is_finite());
        let (low, high) = placed
            .fold(None, |ends: Option<(f64, f64)>, at| {
                ends.map_or(Some((at, at)), |(low, high)| Some((low.min(at), high.max(at))))
            })
            .unwrap_or_default();
        let range = match scale {
            Scale::Log => low.floor() - f64::from(has_zero)..high.ceil().max(low.floor() + 1.0),
            Scale::Linear => low..if high > low { high } else { low + 1.0 },
        };
        Self { scale, range }
    }

    fn place(&self, value: f64) -> f64 {
        if self.scale == Scale::Log { value.log10().max(self.range.start) } else { value }
    }

    /// How far along the axis a value lies, from 0 to 1.
    fn share(&self, value: f64) -> f64 {
        (self.place(value) - self.range.start) / (self.range.end - self.range.start)
    }

    /// So few that, on whole numbers, none falls between two.
    fn labels(&self, most: usize) -> usize {
        let whole = self.range.start.fract() == 0.0 && self.range.end.fract() == 0.0;
        if whole { most.min((self.range.end - self.range.start) as usize + 1) } else { most }
    }

    fn label(&self, at: f64) -> String {
        match self.scale {
            Scale::Log if (0.0..4.0).contains(&at) => format!("{:.0}", 10.0_f64.powf(at)),
            Scale::Log => format!("1e{at:.0}"),
            Scale::Linear => format!("{}", (at * 1e6).round() / 1e6 + 0.0),
        }
    }
}

/// The lowest and the highest point of each stretch, so that no spike is lost.
fn thin(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    if points.len() <= MOST_POINTS {
        return points;
    }
    let extremes = |stretch: &[(f64, f64)]| {
        let by_height = |a: &usize, b: &usize| stretch[*a].1.total_cmp(&stretch[*b].1);
        let (low, high) = (
            (0..stretch.len()).min_by(by_height).unwrap_or(0),
            (0..stretch.len()).max_by(by_height).unwrap_or(0),
        );
        [stretch[low.min(high)], stretch[low.max(high)]]
    };
    points.chunks(points.len().div_ceil(MOST_POINTS / 2)).flat_map(extremes).collect()
}

/// The place for a legend that covers the fewest of these points of the unit square.
fn emptiest(points: impl Iterator<Item = (f64, f64)> + Clone) -> SeriesLabelPosition {
    use SeriesLabelPosition::{LowerLeft, LowerRight, MiddleMiddle, UpperRight};
    let places = [
        (0.8, 0.8, UpperRight),
        (0.2, 0.2, LowerLeft),
        (0.8, 0.2, LowerRight),
        (0.5, 0.5, MiddleMiddle),
    ];
    let covered = |x: f64, y: f64| {
        points.clone().filter(|point| (point.0 - x).abs().max((point.1 - y).abs()) <= 0.21).count()
    };
    places
        .into_iter()
        .min_by_key(|&(x, y, _)| covered(x, y))
        .map_or(UpperRight, |(.., place)| place)
}

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

impl Panel {
    fn legend_strip(&self) -> u32 {
        if self.lines.len() > LONG_LEGEND.0 { LONG_LEGEND.1 } else { 0 }
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>, joined: bool) -> Drawn {
        let finite = |point: &&(f64, f64)| point.0.is_finite() && point.1.is_finite();
        let points = self.lines.iter().flat_map(|(_, points)| points).filter(finite);
        let (x, y) = (
            Axis::new(self.x.1, points.clone().map(|p| p.0)),
            Axis::new(self.y.1, points.clone().map(|p| p.1)),
        );
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 17))
            .margin(8)
            .margin_right(28 + self.legend_strip())
            .x_label_area_size(40)
            .y_label_area_size(if self.y.0.is_empty() { 48 } else { 62 })
            .build_cartesian_2d(x.range.clone(), y.range.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 14))
            .x_labels(x.labels(6))
            .y_labels(y.labels(9))
            .x_label_formatter(&|at| x.label(*at))
            .y_label_formatter(&|at| y.label(*at))
            .x_desc(self.x.0)
            .y_desc(self.y.0)
            .draw()?;
        for ((name, points), color) in self.lines.iter().zip(COLORS.into_iter().cycle()) {
            let placed = points.iter().filter(finite).map(|p| (x.place(p.0), y.place(p.1)));
            if !joined {
                let dot = move |at| Circle::new(at, 1, color.filled());
                chart
                    .draw_series(placed.map(dot))?
                    .label(name)
                    .legend(move |at| Circle::new(at, 3, color.filled()));
                continue;
            }
            let placed = thin(placed.collect());
            let (style, dots) = (color.stroke_width(2), if placed.len() < 12 { 3 } else { 0 });
            let sample = move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style);
            chart
                .draw_series(LineSeries::new(placed, style.filled()).point_size(dots))?
                .label(name)
                .legend(sample);
        }
        if self.legend_strip() > 0 {
            let left = (PANEL_SIZE.0 - 20) as i32;
            for (((name, _), color), top) in
                self.lines.iter().zip(COLORS.into_iter().cycle()).zip((40..).step_by(20))
            {
                area.draw(&PathElement::new(
                    [(left, top + 6), (left + 18, top + 6)],
                    color.stroke_width(2),
                ))?;
                area.draw(&Text::new(name.as_str(), (left + 26, top), (FONT, 14)))?;
            }
        } else if self.lines.len() > 1 {
            let place = emptiest(points.map(|point| (x.share(point.0), y.share(point.1))));
            let mut legend = chart.configure_series_labels();
            legend
                .position(place)
                .margin(6)
                .label_font((FONT, 14))
                .background_style(WHITE.mix(0.8))
                .draw()?;
        }
        Ok(())
    }
}

/// The panels side by side under a title.
///
/// # Errors
/// What plotters reports.
pub fn render(title: &str, panels: &[Panel]) -> Result<String, String> {
    compose(title, panels, true)
}

/// The same with dots in place of lines.
///
/// # Errors
/// What plotters reports.
pub fn scatter(title: &str, panels: &[Panel]) -> Result<String, String> {
    compose(title, panels, false)
}

fn compose(title: &str, panels: &[Panel], joined: bool) -> Result<String, String> {
    let mut svg = String::new();
    let size = (
        panels.iter().map(|panel| PANEL_SIZE.0 + panel.legend_strip()).sum(),
        PANEL_SIZE.1 + TITLE_HEIGHT,
    );
    // The backend escapes markup, but XML has no form for control characters.
    let title =
        title.replace(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'), "?");
    let draw = |root: DrawingArea<SVGBackend<'_>, Shift>| -> Drawn {
        root.fill(&WHITE)?;
        let areas = root.titled(&title, (FONT, 20))?.split_evenly((1, panels.len()));
        panels.iter().zip(&areas).try_for_each(|(panel, area)| panel.draw(area, joined))?;
        root.present()
    };
    draw(SVGBackend::with_string(&mut svg, size).into_drawing_area())
        .map_err(|error| error.to_string())?;
    Ok(svg)
}

/// The loss and the gradient norm of a run. A loss below zero is shown above its least value.
pub(crate) fn history(
    title: &str,
    history: &[Progress],
    held_out: &[Progress],
) -> Result<String, String> {
    let least =
        history.iter().map(|row| row.loss).filter(|loss| loss.is_finite()).fold(0.0, f64::min);
    let panel = |name: String, value: &dyn Fn(&Progress) -> f64| {
        let points: Vec<(f64, f64)> =
            history.iter().map(|row| (row.step as f64, value(row))).collect();
        let zeros = if points.iter().any(|point| point.1 == 0.0) {
            " (0 lies on the lower edge)"
        } else {
            ""
        };
        Panel {
            title: format!("{name}{zeros}"),
            x: ("step", Scale::Linear),
            y: ("", Scale::Log),
            lines: vec![(name, points)],
        }
    };
    let name = if least < 0.0 { format!("loss + {:.6e}", -least) } else { "loss".to_owned() };
    let mut losses = panel(name, &|row| row.loss - least);
    if !held_out.is_empty() {
        losses.lines.push((
            "held out".to_owned(),
            held_out.iter().map(|row| (row.step as f64, row.loss)).collect(),
        ));
    }
    render(title, &[losses, panel("gradient norm".to_owned(), &|row| row.gradient_norm)])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plot(title: &str, losses: impl IntoIterator<Item = f64>) -> String {
        let row = |(step, loss): (usize, f64)| Progress::new(step, step, loss, loss.abs());
        history(title, &losses.into_iter().enumerate().map(row).collect::<Vec<_>>(), &[]).unwrap()
    }

    #[test]
    fn odd_losses_and_long_runs_give_a_small_clean_file() {
        let long = (0..1_000_000).map(|step| 1.0 / f64::from(step + 1));
        let odd = [
            vec![0.0],
            vec![1.0, 1e-9, 0.0],
            vec![3.0, -2.0, -2.5],
            vec![1.0, 1e300, f64::NAN],
            vec![],
        ];
        for svg in odd.map(|losses| plot("run", losses)).into_iter().chain([plot("run", long)]) {
            assert!(svg.contains("gradient norm") && !svg.contains("NaN") && svg.len() < 100_000);
        }
        assert!(plot("run", [3.0, -2.5]).contains("loss + 2.5"));
    }

    #[test]
    fn a_file_name_stays_text() {
        let svg = plot("<script>a&b\u{1}", [1.0]);
        assert!(svg.contains("&lt;script&gt;a&amp;b?") && !svg.contains("<script"));
    }
}
