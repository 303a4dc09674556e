//! An outcome as text for a terminal, and as a page that needs nothing beside itself.

use anyhow::Result;
use html_escape::encode_text;

use super::Experiment;
use super::outcome::Sheet;
use crate::base::words::{aligned, figure, printable};
use crate::report::plot::{Panel, svg};

const STYLE: &str = "body{font:16px/1.5 sans-serif;max-width:900px;margin:2em auto;padding:0 1em;color:#222}\
    table{border-collapse:collapse;margin:1.5em 0;font-variant-numeric:tabular-nums}\
    caption{text-align:left;font-weight:bold;white-space:nowrap}\
    th,td{padding:.2em .9em;text-align:right;border-bottom:1px solid #ddd}\
    th:first-child{text-align:left;padding-left:0}svg{max-width:100%;height:auto}";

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
    let (title, about) = (heading(experiment), encode_text(&experiment.about));
    let title = encode_text(if title.is_empty() { "recede" } else { &title });
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n\
         <style>{STYLE}</style>\n<h1>{title}</h1>\n<p>{about}</p>\n"
    );
    for sheet in sheets {
        page += &format!(
            "<table>\n<caption>{}</caption>\n",
            encode_text(&sheet.title)
        );
        for (row, cells) in cells(sheet).iter().enumerate() {
            let cell = |(column, text): (usize, &String)| {
                format!(
                    "<{0}>{1}</{0}>",
                    if row == 0 || column == 0 { "th" } else { "td" },
                    encode_text(text)
                )
            };
            page += &format!(
                "<tr>{}</tr>\n",
                String::from_iter(cells.iter().enumerate().map(cell))
            );
        }
        page += "</table>\n";
    }
    for panel in panels {
        page += &svg(std::slice::from_ref(panel))?;
    }
    Ok(page + "</html>\n")
}
