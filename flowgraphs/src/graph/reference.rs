//! How a file names a stream: `block`, `block.port`, and either with `[columns]`.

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
