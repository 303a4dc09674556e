//! Panels on any of plotters' backends.

use anyhow::{Result, anyhow};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Axis;
use super::calendar::Calendar;
use super::{Line, Panel, Style};
use crate::base::words::printable;

const FONT: &str = "sans-serif";
/// Okabe and Ito's colours, which stay distinct under colour blindness, and four more.
const COLOURS: [RGBColor; 10] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(90, 60, 20),
    RGBColor(110, 40, 160),
    RGBColor(150, 180, 30),
    RGBColor(170, 0, 50),
];
const GREY: RGBColor = RGBColor(165, 165, 165);
const GRID: RGBColor = RGBColor(230, 230, 230);
const FAULT: RGBColor = RGBColor(253, 236, 200);
const GAP: RGBColor = RGBColor(238, 238, 244);
const FORECAST: RGBColor = RGBColor(232, 245, 233);
const OUTLIER: RGBColor = RGBColor(200, 30, 30);
const RESTART: RGBColor = RGBColor(230, 159, 0);
/// Beyond so many measurements, dots would merge.
const MOST_DOTS: usize = 1200;

type Drawn<B, T = ()> = Result<T, DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

/// `zoom` is the number of pixels in one unit of length.
pub fn figure<B: DrawingBackend>(
    root: &DrawingArea<B, Shift>,
    panels: &[Panel],
    zoom: u32,
) -> Result<()> {
    plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| anyhow!("the built-in font cannot be read"))?;
    let draw = || {
        root.fill(&WHITE)?;
        let mut rest = root.clone();
        for panel in panels {
            let area;
            (area, rest) = rest.split_vertically(panel.height() * zoom);
            Painter { panel, zoom }.paint(&area)?;
        }
        root.present()
    };
    draw().map_err(|error| anyhow!("{error}"))
}

struct Painter<'a> {
    panel: &'a Panel,
    zoom: u32,
}

impl Painter<'_> {
    fn length(&self, units: i32) -> i32 {
        units * self.zoom as i32
    }

    fn font(&self, size: i32) -> TextStyle<'static> {
        (FONT, self.length(size)).into_font().color(&BLACK)
    }

    fn coloured(&self) -> impl Iterator<Item = (&Line, RGBColor)> {
        let mut colours = COLOURS.into_iter().cycle();
        self.panel.lines.iter().map(move |line| match line.style {
            Style::Estimate => (line, colours.next().unwrap_or(BLACK)),
            Style::Measured => (line, GREY),
            Style::Truth => (line, BLACK),
        })
    }

    /// For a path whose two spans are alike: the ends of each axis that give both about one scale. Otherwise NaN.
    fn frame(&self) -> [[f64; 2]; 2] {
        /// The width of a path's chart over its height.
        const SHAPE: f64 = 1.43;
        let points = self.panel.lines.iter().flat_map(|line| &line.points);
        let ends = |part: fn(&(f64, f64)) -> f64| {
            [f64::min, f64::max].map(|pick| points.clone().map(part).fold(f64::NAN, pick))
        };
        let ([left, right], [low, high]) = (ends(|point| point.0), ends(|point| point.1));
        if !(self.panel.is_path && (0.25..4.0).contains(&((right - left) / (high - low)))) {
            return [[f64::NAN; 2]; 2];
        }
        let reach = (high - low).max((right - left) / SHAPE) / 2.0;
        [
            (left.midpoint(right), SHAPE * reach),
            (low.midpoint(high), reach),
        ]
        .map(|(middle, reach)| [middle - reach, middle + reach])
    }

    fn paint<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B> {
        let Panel {
            lines,
            is_log,
            fault,
            marks,
            epoch,
            ..
        } = self.panel;
        let points = lines.iter().flat_map(|line| &line.points);
        let across = points.clone().chain(&marks.outliers).map(|point| point.0);
        let [frame_across, frame_up] = self.frame();
        let x = Axis::new(
            across.clone().chain(frame_across),
            false,
            if self.panel.is_path { 0.04 } else { 0.0 },
        );
        let [start, end] =
            [f64::min, f64::max].map(|pick| across.clone().reduce(pick).unwrap_or(0.0));
        let calendar = epoch.and_then(|epoch| Calendar::of(start, end, epoch));
        let x_label = match &calendar {
            Some(Calendar { day: Some(day), .. }) => {
                format!("{}, from {day}", printable(&self.panel.x_label, 90))
            }
            Some(_) => printable(&self.panel.x_label, 90),
            None => x.label(&printable(&self.panel.x_label, 90)),
        };
        // A band can be vast where little is known, and must not flatten the data.
        let data = points
            .map(|point| point.1)
            .filter(|height| height.is_finite());
        let [low, high] = [f64::min, f64::max].map(|pick| data.clone().reduce(pick).unwrap_or(0.0));
        let near = |height: f64| {
            if high > low {
                height.clamp(low - (high - low), high + (high - low))
            } else {
                height
            }
        };
        let bands = lines
            .iter()
            .flat_map(|line| &line.band[line.band.len() / 20..]);
        let heights = data.chain(bands.flat_map(|band| [near(band[1]), near(band[2])]));
        let y = Axis::new(heights.chain(frame_up), *is_log, 0.04);

        let mut chart = ChartBuilder::on(area)
            .margin_top(self.heading(area)?)
            .margin_right(self.length(24))
            .margin_bottom(self.length(6))
            .margin_left(self.length(8))
            .x_label_area_size(self.length(44))
            .y_label_area_size(self.length(76))
            .build_cartesian_2d(x.range.clone(), y.range.clone())?;
        let upright =
            |[from, to]: [f64; 2]| [(x.place(from), y.range.start), (x.place(to), y.range.end)];
        for (spans, colour) in [
            (fault.as_slice(), FAULT),
            (&marks.gaps, GAP),
            (marks.forecast.as_slice(), FORECAST),
        ] {
            chart.draw_series(
                spans
                    .iter()
                    .map(|&span| Rectangle::new(upright(span), colour.filled())),
            )?;
        }
        for (place, text) in calendar.iter().flat_map(|calendar| &calendar.ticks) {
            let (line, corner) = (upright([*place; 2]), area.get_base_pixel());
            chart.draw_series([PathElement::new(line, GRID.stroke_width(self.zoom))])?;
            let (foot, font) = (
                chart.backend_coord(&line[0]),
                self.font(15).pos(Pos::new(HPos::Center, VPos::Top)),
            );
            let rightmost = area.dim_in_pixel().0 as i32
                - area.estimate_text_size(text, &font)?.0 as i32 * 11 / 20;
            area.draw_text(
                text,
                &font,
                (
                    (foot.0 - corner.0).min(rightmost),
                    foot.1 - corner.1 + self.length(10),
                ),
            )?;
        }
        // The title names the quantity, unless its axis has more to say.
        let is_named = self.panel.y_label == self.panel.title;
        let y_label = match (is_named, y.is_shifted()) {
            (true, false) => String::new(),
            (true, true) => y.label("value"),
            (false, _) => y.label(&printable(&self.panel.y_label, 30)),
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID.stroke_width(self.zoom))
            .axis_style(GREY.stroke_width(self.zoom))
            .set_all_tick_mark_size(self.length(5))
            .x_labels(if calendar.is_some() { 0 } else { 12 })
            .y_labels(y.ticks(8))
            .x_label_formatter(&|place| x.tick(*place))
            .y_label_formatter(&|place| y.tick(*place))
            .x_desc(x_label)
            .y_desc(y_label)
            .label_style(self.font(15))
            .axis_desc_style(self.font(16))
            .draw()?;

        let place = |&(across, up): &(f64, f64)| (x.place(across), y.place(up));
        let restart =
            |&place: &f64| PathElement::new(upright([place; 2]), RESTART.stroke_width(self.zoom));
        chart.draw_series(marks.restarts.iter().map(restart))?;
        for (line, colour) in self.coloured() {
            for band in line.band.split(|band| band[1].is_nan() || band[2].is_nan()) {
                let outline = band
                    .iter()
                    .map(|b| (b[0], b[1]))
                    .chain(band.iter().rev().map(|b| (b[0], b[2])));
                let outline: Vec<_> = outline.map(|corner| place(&corner)).collect();
                chart.draw_series(
                    (band.len() > 1).then(|| Polygon::new(outline, colour.mix(0.2))),
                )?;
            }
        }
        for (line, colour) in self.coloured() {
            let is_dense = line.points.len() > MOST_DOTS;
            let width = if line.style == Style::Estimate && !is_dense {
                2
            } else {
                1
            };
            for stretch in line.points.split(|point| point.1.is_nan()) {
                if stretch.len() == 1 || (line.style == Style::Measured && !is_dense) {
                    let dot = |point| Circle::new(place(point), self.length(2), colour.filled());
                    chart.draw_series(stretch.iter().map(dot))?;
                } else {
                    let mut path: Vec<_> = stretch
                        .iter()
                        .map(|point| chart.backend_coord(&place(point)))
                        .collect();
                    path.dedup();
                    self.stroke(area, &path, colour.stroke_width(width * self.zoom))?;
                }
            }
        }
        let cross = |point| {
            Cross::new(
                place(point),
                self.length(4),
                OUTLIER.stroke_width(self.zoom),
            )
        };
        chart
            .draw_series(marks.outliers.iter().map(cross))
            .map(drop)
    }

    /// Draws a path that is given in the backend's pixels.
    fn stroke<B: DrawingBackend>(
        &self,
        area: &DrawingArea<B, Shift>,
        path: &[(i32, i32)],
        style: ShapeStyle,
    ) -> Drawn<B> {
        let corner = area.get_base_pixel();
        let path: Vec<_> = path
            .iter()
            .map(|(x, y)| (x - corner.0, y - corner.1))
            .collect();
        // In a bitmap, the mitre of a sharp turn would reach far beyond the data.
        let piece = if self.zoom > 1 { 2 } else { path.len().max(2) };
        path.windows(piece)
            .try_for_each(|piece| area.draw(&PathElement::new(piece, style)))
    }

    /// Writes the title and the legend above the chart, and returns their height.
    fn heading<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Drawn<B, i32> {
        let (left, font) = (self.length(84), self.font(15));
        let (title, room) = (
            printable(&self.panel.title, 200),
            area.dim_in_pixel().0 as i32 - left,
        );
        let width = area.estimate_text_size(&title, &self.font(19))?.0 as i32;
        area.draw_text(
            &title,
            &self.font((17 * room / width.max(1)).clamp(7, 19)),
            (left, self.length(10)),
        )?;
        let mut keys = Vec::new();
        for (line, colour) in self
            .coloured()
            .filter(|(line, _)| !line.label.is_empty())
            .take(16)
        {
            keys.push((
                printable(&line.label, 44),
                colour.to_rgba(),
                if line.style == Style::Measured {
                    (2, 2)
                } else {
                    (10, 1)
                },
            ));
            keys.extend(
                (!line.band.is_empty()).then(|| ("± 2 sd".into(), colour.mix(0.2), (10, 6))),
            );
        }
        let marks = &self.panel.marks;
        let shown = [
            (self.panel.fault.is_some(), "fault", FAULT, (10, 6)),
            (!marks.outliers.is_empty(), "outlier", OUTLIER, (3, 3)),
            (!marks.restarts.is_empty(), "restart", RESTART, (1, 7)),
            (!marks.gaps.is_empty(), "gap", GAP, (10, 6)),
            (marks.forecast.is_some(), "forecast", FORECAST, (10, 6)),
        ];
        keys.extend(
            shown
                .into_iter()
                .filter(|key| key.0)
                .map(|(_, label, colour, size)| (label.into(), colour.to_rgba(), size)),
        );
        let (mut x, mut y) = (left, self.length(36));
        for (label, colour, (across, up)) in keys {
            // An SVG viewer's font may be wider than ours.
            let width =
                self.length(42) + area.estimate_text_size(&label, &font)?.0 as i32 * 21 / 20;
            if x > left && x + width > area.dim_in_pixel().0 as i32 {
                (x, y) = (left, y + self.length(18));
            }
            let corner = |side: i32| {
                (
                    x + self.length(10 + side * across),
                    y + self.length(7 + side * up),
                )
            };
            area.draw(&Rectangle::new([corner(-1), corner(1)], colour.filled()))?;
            area.draw_text(&label, &font, (x + self.length(26), y))?;
            x += width;
        }
        Ok(y + self.length(24))
    }
}
