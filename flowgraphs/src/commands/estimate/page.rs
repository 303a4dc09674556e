//! The page of `recede estimate --report`: what was found, how well it fits, the plots and the commands.

use anyhow::Result;
use recede::Fitted;

use super::blocks::Blocks;
use super::columns::Group;
use crate::base::words::{doubts, figure, parameters, printable, quoted};
use crate::report::page::Page;
use crate::report::plot::{Panel, titles};

pub const MAX_PANELS: usize = 64;

const READING: &str = "The innovations are the errors of predicting each sample, in standard deviations. Under a good \
    model they are white (p above 0.01), their mean square is near 1 in both halves of the record, and about 1 in \
    16,000 lies beyond 4.";

fn lines(texts: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    Vec::from_iter(
        texts
            .into_iter()
            .map(|text| printable(text.as_ref().trim_start(), 4000)),
    )
    .join("\n")
}

fn diagnostics((group, fitted): (&Group, &Fitted)) -> Vec<String> {
    let (correlation, lag) = fitted.correlation;
    vec![
        printable(&group.measured.labels.join(", "), 200),
        parameters(fitted),
        format!("{:.3}", fitted.whiteness),
        format!("{correlation:.2} at {lag}"),
        fitted.size.map(figure).join(" and "),
        fitted.outliers.to_string(),
    ]
}

/// `said` are the lines that ended the run.
pub fn html(blocks: &Blocks, said: &[String], panels: &[Panel]) -> Result<String> {
    let mut page = Page::new(&printable(&blocks.table, 200));
    let notes = blocks.groups.iter().flat_map(|group| &group.notes);
    page.add(
        "pre",
        &lines([&blocks.selection].into_iter().chain(notes).chain(said)),
    );

    let fits = Vec::from_iter(
        blocks
            .groups
            .iter()
            .filter_map(|group| Some((group, group.plan.fitted.as_ref()?))),
    );
    page.add("h2", "Fit");
    if fits.is_empty() {
        page.add("p", "No one fit stands behind these rows: the noise was given or not needed, or each series has its own.");
    } else {
        let heading = [
            "Column",
            "Noise",
            "White, p",
            "Correlation, lag",
            "Mean square",
            "Beyond 4",
        ]
        .map(String::from);
        page.table(
            "Innovations",
            &Vec::from_iter(
                [heading.into()]
                    .into_iter()
                    .chain(fits.iter().copied().map(diagnostics)),
            ),
        );
        page.add("p", READING);
        let doubted = fits
            .iter()
            .filter(|(_, fitted)| doubts(fitted).next().is_some());
        let doubted =
            lines(doubted.map(|(group, _)| group.measured.labels.join(", "))).replace('\n', "; ");
        if !doubted.is_empty() {
            page.add("p", &format!("The model misses part of these signals, so their error bars are only a guide: {doubted}."));
        }
    }

    page.add("h2", "Plots");
    let (shown, rest) = panels.split_at(panels.len().min(MAX_PANELS));
    page.plots(shown)?;
    if !rest.is_empty() {
        page.add("p", &format!("Left out: {}.", titles(rest)));
    }

    page.add("h2", "Commands");
    let arguments = std::env::args_os()
        .skip(1)
        .map(|word| quoted(&word.to_string_lossy()));
    page.add(
        "pre",
        &lines([format!("recede {}", Vec::from_iter(arguments).join(" "))]),
    );
    let commands = lines(
        blocks
            .groups
            .iter()
            .filter_map(|group| group.plan.command.as_ref()),
    );
    if !commands.is_empty() {
        page.add("p", "Each of these gives the same numbers for one column.");
        page.add("pre", &commands);
    }
    Ok(page.finish())
}
