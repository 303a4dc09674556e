//! An outcome as text for a terminal, and as a page that needs nothing beside itself.

use anyhow::Result;

use super::Experiment;
use super::outcome::Sheet;
use crate::base::words::{aligned, figure, printable};
use crate::report::page::Page;
use crate::report::plot::Panel;

/// The heading, and then each row.
fn cells(sheet: &Sheet) -> Vec<Vec<String>> {
    let heading = [&sheet.corner]
        .into_iter()
        .chain(&sheet.columns)
        .map(|name| printable(name, 60));
    let rows = sheet.rows.iter().map(|row| {
        let figures = row.figures.iter().map(|cell| figure(cell.value));
        [printable(&row.label, 60)]
            .into_iter()
            .chain(figures)
            .collect()
    });
    [heading.collect()].into_iter().chain(rows).collect()
}

fn heading(experiment: &Experiment) -> String {
    match (printable(&experiment.title, 200), experiment.runs) {
        (title, 1) => title,
        (title, runs) => format!("{title} ({runs} runs)").trim().into(),
    }
}

pub(super) fn text(
    experiment: &Experiment,
    sheets: &[Sheet],
    glances: impl Iterator<Item = String>,
) -> String {
    let table = |sheet: &Sheet| {
        format!(
            "{}\n{}",
            printable(&sheet.title, 200),
            aligned(&cells(sheet))
        )
    };
    let parts: Vec<String> = glances.chain(sheets.iter().map(table)).collect();
    let about = experiment
        .about
        .lines()
        .map(|line| printable(line, 200) + "\n");
    let opening = format!("{}\n{}", heading(experiment), String::from_iter(about));
    match parts.is_empty() {
        true => String::new(),
        false => format!("{opening}\n{}", parts.join("\n"))
            .trim_start()
            .into(),
    }
}

pub(super) fn html(experiment: &Experiment, sheets: &[Sheet], panels: &[Panel]) -> Result<String> {
    let title = heading(experiment);
    let mut page = Page::new(if title.is_empty() { "recede" } else { &title });
    page.add("p", &experiment.about);
    sheets
        .iter()
        .for_each(|sheet| page.table(&sheet.title, &cells(sheet)));
    page.plots(panels)?;
    Ok(page.finish())
}
