//! The options that describe a model and an estimator, each as a file or inline.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use recede::{Design, Estimator, Model, Settings};

use crate::say;

#[derive(clap::Args)]
pub struct Described {
    /// A model file, or its keys inline. Repeat it for the sum of several
    ///
    /// The presets are
    ///   polynomial:order=2,axes=1
    ///   sinusoid:frequency=50,harmonics=1
    ///   tone:frequency=1e3
    /// Add Q= and R= for the process and measurement noise. Without a preset, give the
    /// matrices: 'A=[[1,1],[0,1]],C=[[1,0]]'
    #[arg(short, long, required = true, verbatim_doc_comment)]
    model: Vec<String>,

    #[arg(short, long, help = ESTIMATOR_HELP, long_help = estimator_help())]
    estimator: String,

    /// Rows per second, for a continuous model. It overrides time stamps and dt
    #[arg(long, value_name = "HZ", value_parser = positive)]
    pub rate: Option<f64>,
}

const ESTIMATOR_HELP: &str = "An estimator file, or its keys inline";

fn estimator_help() -> String {
    let examples: String = Estimator::examples()
        .map(|example| format!("  {example}\n"))
        .collect();
    format!(
        "{ESTIMATOR_HELP}\n\nThe kinds, with typical keys, are\n{examples}\
         lag is how many later samples a row uses: 0 filters, more smooths, less predicts"
    )
}

fn positive(text: &str) -> Result<f64> {
    let number: f64 = text.parse()?;
    ensure!(number.is_finite() && number > 0.0, "it must be above 0");
    Ok(number)
}

/// The parts of a model, whose step may still have to come from the input.
pub struct Parts(Vec<Model>);

impl Described {
    pub fn parts(&self) -> Result<Parts> {
        let parts = self
            .model
            .iter()
            .map(|text| load("--model", text, Model::from_settings));
        parts.collect::<Result<_>>().map(Parts)
    }

    pub fn estimator(&self) -> Result<Estimator> {
        load("--estimator", &self.estimator, Estimator::from_settings)
    }

    /// The files that it reads.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let texts = self.model.iter().chain([&self.estimator]);
        texts.filter(|text| is_file(text)).map(Path::new)
    }

    pub fn design(&self, estimator: &Estimator, model: &Model) -> Result<Design> {
        (estimator.design(model))
            .with_context(|| format!("{estimator} on {}", self.model.join(" + ")))
    }
}

impl Parts {
    pub fn needs_step(&self) -> bool {
        self.0.iter().any(Model::is_continuous)
    }

    pub fn channels(&self) -> usize {
        self.0.first().map_or(0, Model::channels)
    }

    pub fn controls(&self) -> usize {
        self.0.iter().map(Model::controls).sum()
    }

    /// Their sum. `step` replaces the `dt` of every continuous part.
    pub fn sum(&self, step: Option<f64>) -> Result<Model> {
        let stepped = |part: &Model| match step {
            Some(step) if part.is_continuous() => part.to_builder().step(step).build(),
            _ => Ok(part.clone()),
        };
        let model = Model::sum(&self.0.iter().map(stepped).collect::<Result<Vec<_>, _>>()?)?;
        for (number, part) in (1..).zip(&self.0) {
            if part.process_noise().is_none() && model.process_noise().is_some() {
                say(format_args!(
                    "model {number} has no Q, so it is taken not to drift"
                ));
            }
        }
        Ok(model)
    }
}

/// A name that ends in `.toml` is a file. So is text with no keys that is a path or that exists,
/// unless it is a whole description, as `kalman` is.
fn is_file(text: &str) -> bool {
    let is_description = text.contains('=') || text.parse::<Estimator>().is_ok();
    text.ends_with(".toml")
        || (!is_description && (text.contains(['/', '\\', '.']) || Path::new(text).is_file()))
}

fn load<T>(option: &str, text: &str, read: fn(&Settings) -> recede::Result<T>) -> Result<T> {
    if !is_file(text) {
        return (text.parse().and_then(|settings| read(&settings)))
            .with_context(|| format!("{option} {text}"));
    }
    let from_file = || -> Result<T> {
        let bytes = std::fs::read(text)?;
        // A byte-order mark overrides UTF-8.
        let (toml, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(!is_malformed, "this is not UTF-8 text, which TOML must be");
        Ok(read(&Settings::from_toml(&toml)?)?)
    };
    from_file().with_context(|| text.to_owned())
}
