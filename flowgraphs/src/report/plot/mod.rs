//! Figures of stacked panels, drawn as SVG or PNG with a font of our own.

mod axis;
mod calendar;
mod draw;
mod marks;
mod spark;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use plotters::prelude::{BitMapBackend, IntoDrawingArea, SVGBackend};
use serde::Deserialize;

pub use calendar::Epoch;
pub use marks::Marks;
pub use spark::{bar, sparklines};

use crate::base::words::{printable, say};
use crate::graph::probe::Tally;
use crate::options::output::Output;

/// The size of a panel in SVG's pixels. A PNG has twice as many each way.
const PANEL: (u32, u32) = (900, 330);

/// The most panels that one figure holds.
pub const MAX_PANELS: usize = 12;

#[derive(Clone, Default)]
pub struct Panel {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub is_log: bool,
    /// Whether x is another quantity. It then has twice the height.
    pub is_path: bool,
    /// If x is dates or times of day, in seconds: what those count from.
    pub epoch: Option<Epoch>,
    pub marks: Marks,
    /// The stretch of x that is shaded as a fault.
    pub fault: Option<[f64; 2]>,
    pub lines: Vec<Line>,
}

impl Panel {
    fn height(&self) -> u32 {
        PANEL.1 << u32::from(self.is_path)
    }
}

#[derive(Clone, Default)]
pub struct Line {
    pub label: String,
    pub style: Style,
    /// A NaN breaks the line.
    pub points: Vec<(f64, f64)>,
    /// Two standard deviations each way, as x, low and high.
    pub band: Vec<[f64; 3]>,
}

impl Line {
    /// Leaves out the strokes by which an angle would cross its whole range.
    pub fn break_at_turns(&mut self, period: f64) {
        let mut last = f64::NAN;
        let with_break = |(x, y): (f64, f64)| {
            ((y - std::mem::replace(&mut last, y)).abs() > period / 2.0)
                .then_some((x, f64::NAN))
                .into_iter()
                .chain([(x, y)])
        };
        self.points = self.points.drain(..).flat_map(with_break).collect();
        let mut last = [f64::NAN; 3];
        for band in &mut self.band {
            let before = std::mem::replace(&mut last, *band);
            if (band[1] - before[1]).abs().max((band[2] - before[2]).abs()) > period / 2.0 {
                band[1] = f64::NAN;
            }
        }
    }

    /// What one probe saw, against what another did. Both have kept a trail.
    pub fn against(up: &Tally, across: &Tally, label: &str, style: Style) -> Self {
        let points = up
            .trail
            .as_ref()
            .zip(across.trail.as_ref())
            .map(|(up, across)| up.against(across));
        Self {
            label: label.into(),
            style,
            points: points.unwrap_or_default(),
            band: Vec::new(),
        }
    }

    /// What a probe saw, where `x` gives the place of a row.
    pub fn of(tally: &Tally, label: &str, style: Style, x: impl Fn(u64) -> f64) -> Self {
        Self {
            label: label.into(),
            style,
            band: tally.band[0].band_to(&tally.band[1], &x),
            points: tally.values.points(x),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Style {
    /// A line in the next colour.
    #[default]
    Estimate,
    /// Grey dots, or a grey line if they are too many.
    Measured,
    /// A thin black line.
    Truth,
}

/// A file that a figure will be written to.
#[derive(Clone)]
pub struct PlotFile {
    pub path: PathBuf,
    is_png: bool,
}

impl std::str::FromStr for PlotFile {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let path = PathBuf::from(text);
        match path
            .extension()
            .map(|extension| extension.to_ascii_lowercase())
        {
            Some(kind) if kind == "svg" || kind == "png" => Ok(Self {
                is_png: kind == "png",
                path,
            }),
            _ => bail!("its name must end in .svg or .png"),
        }
    }
}

impl PlotFile {
    /// Writes the figure, unless the file is one of the `others` of this run.
    pub fn write<'a>(
        &self,
        panels: &[Panel],
        others: impl Iterator<Item = &'a Path>,
    ) -> Result<()> {
        if panels.len() > MAX_PANELS {
            say(format_args!(
                "the plot shows the first {MAX_PANELS} of {} panels, and leaves out {}",
                panels.len(),
                titles(&panels[MAX_PANELS..])
            ));
        }
        let panels = &panels[..panels.len().min(MAX_PANELS)];
        let bytes = if self.is_png {
            png(panels)
        } else {
            svg(panels).map(String::into_bytes)
        };
        Output::save(&self.path, others, &bytes.context("cannot draw the plot")?)
    }
}

/// The titles of some panels, as a list.
pub fn titles(panels: &[Panel]) -> String {
    const NAMED: usize = 40;
    let named = Vec::from_iter(
        panels
            .iter()
            .take(NAMED)
            .map(|panel| format!("`{}`", printable(&panel.title, 80))),
    );
    named.join(", ")
        + &if panels.len() > NAMED {
            format!(" and {} more", panels.len() - NAMED)
        } else {
            String::new()
        }
}

fn size(panels: &[Panel], zoom: u32) -> (u32, u32) {
    (
        PANEL.0 * zoom,
        zoom * panels.iter().map(Panel::height).sum::<u32>().max(PANEL.1),
    )
}

pub fn svg(panels: &[Panel]) -> Result<String> {
    let mut text = String::new();
    draw::figure(
        &SVGBackend::with_string(&mut text, size(panels, 1)).into_drawing_area(),
        panels,
        1,
    )?;
    Ok(text)
}

fn png(panels: &[Panel]) -> Result<Vec<u8>> {
    let (width, height) = size(panels, 2);
    let (mut pixels, mut file) = (vec![0; 3 * (width * height) as usize], Vec::new());
    draw::figure(
        &BitMapBackend::with_buffer(&mut pixels, (width, height)).into_drawing_area(),
        panels,
        2,
    )?;
    let mut encoder = png::Encoder::new(&mut file, width, height);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header()?.write_image_data(&pixels)?;
    Ok(file)
}
