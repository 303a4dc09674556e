//! The ratios as bars, each with a mark at its target.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::Row;

const MET: RGBColor = RGBColor(0, 114, 178);
const MISSED: RGBColor = RGBColor(213, 94, 0);

pub fn draw(path: &Path, results: &[(&Row, f64)]) -> Result<()> {
    let area = SVGBackend::new(path, (1020, 80 + 26 * results.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    // The longest bar leaves room for its figure.
    let right = 3.0 * results.iter().map(|result| result.1).fold(100.0, f64::max);
    let mut chart = ChartBuilder::on(&area)
        .margin(12)
        .margin_left(560)
        .x_label_area_size(44)
        .build_cartesian_2d((0.1..right).log_scale(), results.len() as f64 - 0.5..-0.5)?;
    let mut mesh = chart.configure_mesh();
    mesh.disable_y_mesh()
        .label_style(("sans-serif", 13))
        .x_label_formatter(&|ratio| format!("{ratio}"));
    mesh.x_desc("our rate ÷ the peer's; a black mark is the target")
        .draw()?;
    for (index, &(row, ratio)) in results.iter().enumerate() {
        let (y, colour) = (
            index as f64,
            if row.target.is_some_and(|target| ratio < target) {
                MISSED
            } else {
                MET
            },
        );
        chart.draw_series([Rectangle::new(
            [(1.0, y - 0.3), (ratio, y + 0.3)],
            colour.filled(),
        )])?;
        chart.draw_series(row.target.map(|target| {
            PathElement::new(
                [(target, y - 0.42), (target, y + 0.42)],
                BLACK.stroke_width(2),
            )
        }))?;
        let style = |side| TextStyle::from(("sans-serif", 15)).pos(Pos::new(side, VPos::Center));
        let (left, middle) = chart.backend_coord(&(0.1, y));
        area.draw_text(
            &format!("{}, against {}", row.work, row.peer).replace('`', ""),
            &style(HPos::Right),
            (left - 6, middle),
        )?;
        let end = chart
            .backend_coord(&(ratio.max(row.target.unwrap_or(1.0)).max(1.0), y))
            .0;
        area.draw_text(&crate::brief(ratio), &style(HPos::Left), (end + 6, middle))?;
    }
    Ok(area.present()?)
}
