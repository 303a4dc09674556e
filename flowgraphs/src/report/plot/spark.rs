//! A panel as a few lines of text.

use super::Panel;
use crate::base::words::{brief, printable};

const WIDTH: usize = 56;
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// A row of bars for each line, on one scale, with the fault marked under them.
pub fn sparklines(panel: &Panel) -> String {
    let points = || {
        panel
            .lines
            .iter()
            .flat_map(|line| &line.points)
            .filter(|point| point.1.is_finite())
    };
    let span = |of: fn(&(f64, f64)) -> f64| {
        points()
            .map(of)
            .fold([f64::MAX, f64::MIN], |[a, b], x| [a.min(x), b.max(x)])
    };
    let ([first, last], [low, high]) = (span(|point| point.0), span(|point| point.1));
    let height = |value: f64| {
        if panel.is_log && low > 0.0 {
            value.ln()
        } else {
            value
        }
    };
    let cell = |x: f64| (((x - first) / (last - first) * WIDTH as f64) as usize).min(WIDTH - 1);
    let labels: Vec<String> = panel
        .lines
        .iter()
        .map(|line| printable(&line.label, 24))
        .collect();
    let margin = labels
        .iter()
        .map(|label| label.chars().count())
        .max()
        .unwrap_or(0);

    let scale = if panel.is_log && low > 0.0 {
        ", on a log scale"
    } else {
        ""
    };
    let (title, [low_text, high_text]) = (
        printable(&panel.title, 90),
        [low, high].map(|end| brief(rounded(end))),
    );
    let mut text = format!("{title}, from {low_text} to {high_text}{scale}\n");
    for (line, label) in panel.lines.iter().zip(labels) {
        let mut tops = [f64::NAN; WIDTH];
        line.points
            .iter()
            .for_each(|&(x, y)| tops[cell(x)] = y.max(tops[cell(x)]));
        let bars = tops.map(|top| {
            bar((height(top) - height(low)) / (height(high) - height(low)).max(f64::MIN_POSITIVE))
        });
        text += &format!("  {label:margin$}  {}\n", String::from_iter(bars));
    }
    if let Some([from, to]) = panel.fault {
        let (indent, length) = (
            margin + 4 + cell(from),
            cell(to).saturating_sub(cell(from) + 1),
        );
        text += &format!("{:indent$}└{:─^length$}┘\n", "", " fault ");
    }
    text
}

/// A bar of a height from 0 to 1, or a blank for NaN.
pub fn bar(height: f64) -> char {
    if height.is_nan() {
        ' '
    } else {
        BARS[((8.0 * height) as usize).min(7)]
    }
}

fn rounded(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}
