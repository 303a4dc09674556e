//! How a file names a stream: `block`, `block.port`, and either with `[columns]`.

use std::ops::Range;

use anyhow::{Result, bail, ensure};

pub struct Reference<'a> {
    pub block: &'a str,
    pub port: &'a str,
    columns: Option<&'a str>,
}

impl<'a> Reference<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let (stream, columns) = match text.trim().split_once('[') {
            Some((stream, rest)) => {
                ensure!(
                    rest.ends_with(']'),
                    "`{text}` must be BLOCK, BLOCK.PORT or BLOCK.PORT[COLUMNS]"
                );
                (stream, rest.strip_suffix(']'))
            }
            None => (text.trim(), None),
        };
        let (block, port) = stream
            .split_once('.')
            .unwrap_or((stream, recede::Port::OUTPUT));
        Ok(Self {
            block,
            port,
            columns,
        })
    }

    /// The chosen columns among these, by name or by number from 1, if any were chosen.
    pub fn columns(&self, labels: &[String]) -> Result<Option<Vec<usize>>> {
        let find = |name: &str| match (
            labels.iter().position(|label| label == name),
            name.parse::<usize>(),
        ) {
            (Some(index), _) => Ok(index),
            (None, Ok(number)) if (1..=labels.len()).contains(&number) => Ok(number - 1),
            (None, Ok(number)) => bail!(
                "`{}` has columns 1 to {}, not {number}",
                self.block,
                labels.len()
            ),
            _ => bail!(recede::Error::unknown(
                "column",
                name,
                &Vec::from_iter(labels.iter().map(String::as_str))
            )),
        };
        let all = |list: &str| match find(list) {
            Ok(whole) => Ok(vec![whole]),
            Err(_) => list.split(',').map(|name| find(name.trim())).collect(),
        };
        self.columns.map(all).transpose()
    }
}

/// The text that names these columns of a block's output, whose columns have these labels.
pub fn reference(block: &str, labels: &[String], columns: Range<usize>) -> String {
    let is_label = |text: &String| labels.contains(text);
    let spell = |column: usize| {
        let label = &labels[column];
        let is_plain = !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '_');
        let name = Some(label.clone()).filter(|_| is_plain && !labels[..column].contains(label));
        let mut numbers = (1..).map(|width| format!("{:0width$}", column + 1));
        name.or_else(|| numbers.find(|number| !is_label(number)))
            .unwrap_or_default()
    };
    let mut list = Vec::from_iter(columns.clone().map(spell)).join(",");
    // A label that holds a comma wins over a list.
    while columns.len() > 1 && is_label(&list) {
        list.push(' ');
    }
    match columns.len() == labels.len() {
        true => block.into(),
        false => format!("{block}[{list}]"),
    }
}
