//! An HTML page that needs nothing beside itself. All text that goes in stays text.

use anyhow::Result;
use html_escape::encode_text;

use super::plot::{Panel, svg};

const STYLE: &str = "body{font:16px/1.5 sans-serif;max-width:900px;margin:2em auto;padding:0 1em;color:#222}\
    table{border-collapse:collapse;margin:1.5em 0;font-variant-numeric:tabular-nums}\
    caption{text-align:left;font-weight:bold;white-space:nowrap}\
    th,td{padding:.2em .9em;text-align:right;border-bottom:1px solid #ddd}\
    th:first-child{text-align:left;padding-left:0}pre{white-space:pre-wrap;overflow-wrap:anywhere;background:#f6f6f6;padding:.6em;font-size:14px}svg{max-width:100%;height:auto}";

pub struct Page(String);

impl Page {
    pub fn new(title: &str) -> Self {
        let title = encode_text(title);
        Self(format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width\">\n<title>{title}</title>\n\
             <style>{STYLE}</style>\n<h1>{title}</h1>\n"
        ))
    }

    /// Adds an element such as `h2`, `p` or `pre`.
    pub fn add(&mut self, tag: &'static str, text: &str) {
        self.0 += &format!("<{tag}>{}</{tag}>\n", encode_text(text));
    }

    /// The first row and the first column of the `cells` are headings.
    pub fn table(&mut self, caption: &str, cells: &[Vec<String>]) {
        self.0 += "<table>\n";
        self.add("caption", caption);
        for (row, cells) in cells.iter().enumerate() {
            let cell = |(column, text): (usize, &String)| {
                format!(
                    "<{0}>{1}</{0}>",
                    if row == 0 || column == 0 { "th" } else { "td" },
                    encode_text(text)
                )
            };
            self.0 += &format!(
                "<tr>{}</tr>\n",
                String::from_iter(cells.iter().enumerate().map(cell))
            );
        }
        self.0 += "</table>\n";
    }

    pub fn plots(&mut self, panels: &[Panel]) -> Result<()> {
        for panel in panels {
            self.0 += &svg(std::slice::from_ref(panel))?;
        }
        Ok(())
    }

    pub fn finish(self) -> String {
        self.0 + "</html>\n"
    }
}
