//! The options that describe a model and an estimator, each as a file or inline.

use std::path::Path;

use anyhow::{Context, Result, ensure};
pub use recede::auto::front::Parts;
use recede::{Design, Estimator, Model};
pub use recede_io::front::described::{estimator, estimator_keys, model_file, read_text};
use recede_io::front::described::{is_file, load, model};
use toml::{Table, Value};

use crate::base::words::say;

#[derive(clap::Args)]
pub struct ModelOptions {
    /// A model file, or its keys inline. Repeat it for the sum of several
    ///
    /// The presets are
    ///   polynomial:order=2,axes=1
    ///   sinusoid:frequency=50,harmonics=1
    ///   tone:frequency=1e3
    ///   attitude     the orientation of an inertial sensor
    ///   track        position, speed and course from lat and lon
    /// Add Q= and R= for the process and measurement noise. Without a preset, give the
    /// matrices: 'A=[[1,1],[0,1]],C=[[1,0]]'. A file can give equations in their place
    #[arg(short, long, verbatim_doc_comment)]
    model: Vec<String>,

    /// Rows per second, for a continuous model. It overrides time stamps and dt
    #[arg(long, value_name = "HZ", value_parser = positive)]
    pub rate: Option<f64>,

    /// Make the process noise autoregressive, with these coefficients
    #[arg(
        long,
        value_name = "A1,A2",
        value_delimiter = ',',
        allow_hyphen_values = true,
        requires = "model"
    )]
    process_ar: Vec<f64>,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    F32,
    #[default]
    F64,
}

pub const ESTIMATOR_HELP: &str = "An estimator file, or its keys inline";

pub fn estimator_help() -> String {
    let examples: String = Estimator::examples()
        .map(|example| format!("  {example}\n"))
        .collect();
    format!(
        "{ESTIMATOR_HELP}\n\nThe kinds, with typical keys, are\n{examples}\
         lag is how many later samples a row uses: 0 filters, more smooths, less predicts.\n\
         horizon=auto chooses a horizon, learn=N keeps learning Q and R from the last N rows,\n\
         gate=1e-6 leaves out outliers and starts afresh at steps, and bandwidth=HZ can stand for mu or forgetting"
    )
}

fn positive(text: &str) -> Result<f64> {
    let number: f64 = text.parse()?;
    ensure!(number.is_finite() && number > 0.0, "it must be above 0");
    Ok(number)
}

impl ModelOptions {
    /// The same as keys of a block in a graph file. A model file's keys are copied.
    pub fn keys(&self) -> Result<Table> {
        let value = |text: &String| match is_file(text) {
            true => Ok(Value::try_from(load("--model", text, |keys| {
                Ok(keys.clone())
            })?)?),
            false => Ok(text.as_str().into()),
        };
        let mut keys = match &self
            .model
            .iter()
            .map(value)
            .collect::<Result<Vec<Value>>>()?[..]
        {
            [] => Table::new(),
            [one] => Table::from_iter([("model".into(), one.clone())]),
            several => Table::from_iter([("model".into(), several.to_vec().into())]),
        };
        if !self.process_ar.is_empty() {
            keys.insert("process_ar".into(), self.process_ar.clone().into());
        }
        Ok(keys)
    }

    /// An estimator on this model, for a message.
    pub fn naming(&self, estimator: &Estimator) -> String {
        match self.is_given() {
            true => format!("{estimator} on {}", self.model.join(" + ")),
            false => estimator.to_string(),
        }
    }

    pub fn is_given(&self) -> bool {
        !self.model.is_empty()
    }

    /// The model, if one is given that is not linear. That is never part of a sum.
    pub fn nonlinear(&self) -> Result<Option<Model>> {
        let parts = self.is_given().then(|| self.parts()).transpose()?;
        Ok(parts.and_then(|parts| parts.parts.into_iter().find(|part| !part.is_linear())))
    }

    /// Takes this model if none was given.
    pub fn or(&mut self, model: &str) {
        if !self.is_given() {
            self.model.push(model.into());
        }
    }

    pub fn parts(&self) -> Result<Parts> {
        ensure!(
            self.is_given(),
            "--model is required, such as --model polynomial:order=1"
        );
        let parts = self.model.iter().map(|text| model(text));
        Ok(Parts {
            parts: parts.collect::<Result<_>>()?,
            process_ar: self.process_ar.clone(),
            is_timed: false,
            rate: self.rate,
        })
    }

    /// The sum of the parts, with any doubts about it said. The rate replaces a step that was `found`.
    pub fn sum(parts: &Parts, found: Option<f64>) -> Result<Model> {
        let (model, notes) = parts.sum(found, None)?;
        notes.iter().for_each(say);
        Ok(model)
    }

    /// The model, with no input to give it a step.
    pub fn model(&self) -> Result<Model> {
        Self::sum(&self.parts()?, None)
    }

    /// The parts, or `None` if the estimator has no use for a model.
    pub fn parts_for(&self, estimator: &Estimator) -> Result<Option<Parts>> {
        if !estimator.needs_model() {
            ensure!(!self.is_given(), "{} takes no --model", estimator.kind());
            return Ok(None);
        }
        Ok(Some(Parts {
            is_timed: estimator.needs_step(),
            ..self.parts()?
        }))
    }

    /// The files that it reads, and that of the estimator.
    pub fn files<'a>(&'a self, estimator: Option<&'a String>) -> impl Iterator<Item = &'a Path> {
        let texts = self.model.iter().chain(estimator);
        texts.filter(|text| is_file(text)).map(Path::new)
    }

    /// The estimator with no length left `auto`, and its design.
    pub fn design(
        &self,
        estimator: &Estimator,
        model: Option<&Model>,
    ) -> Result<(Estimator, Design)> {
        let Some(model) = model else {
            let design = estimator
                .design_alone()
                .with_context(|| estimator.to_string())?;
            return Ok((estimator.clone(), design));
        };
        let design = |resolved: Estimator| resolved.design(model).map(|design| (resolved, design));
        (estimator.resolve(model, None).and_then(design)).with_context(|| self.naming(estimator))
    }
}
