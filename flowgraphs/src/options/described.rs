//! The options that describe a model and an estimator, each as a file or inline.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use recede::{Design, Estimator, Model, Port, Settings};
use toml::{Table, Value};

use crate::base::limits::MAX_TEXT;
use crate::base::words::say;
use crate::options::input::Widths;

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

/// The parts of a model, whose step may still have to come from the input.
pub struct Parts {
    pub parts: Vec<Model>,
    pub process_ar: Vec<f64>,
    /// Whether the estimator counts in seconds even if the model does not.
    pub is_timed: bool,
    /// The rate that the user gave.
    pub rate: Option<f64>,
}

pub fn estimator(text: &str) -> Result<Estimator> {
    load("--estimator", text, Estimator::from_settings)
}

/// The keys of an estimator, as a block of a graph file has them.
pub fn estimator_keys(text: &str) -> Result<Table> {
    Ok(Table::try_from(load("--estimator", text, |keys| {
        Ok(keys.clone())
    })?)?)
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
        let parts = self.model.iter().map(|text| match is_file(text) {
            true => model_file(Path::new(text)),
            false => load("--model", text, Model::from_settings),
        });
        Ok(Parts {
            parts: parts.collect::<Result<_>>()?,
            process_ar: self.process_ar.clone(),
            is_timed: false,
            rate: self.rate,
        })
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

impl Parts {
    fn takes_step(&self, part: &Model) -> bool {
        self.is_timed || part.is_continuous()
    }

    pub fn needs_step(&self) -> bool {
        self.parts.iter().any(|part| self.takes_step(part))
    }

    /// Whether one has a `dt` of its own.
    pub fn has_step(&self) -> bool {
        self.parts.iter().any(|part| part.step().is_some())
    }

    /// Whether they cannot be used unless the input gives a step.
    pub fn lacks_step(&self) -> bool {
        let lacks = |part: &Model| {
            part.step().is_none()
                && (self.is_timed || (part.is_continuous() && part.discretize().is_err()))
        };
        self.parts.iter().any(lacks)
    }

    pub fn widths(&self) -> Widths {
        Widths {
            measured: self.parts.first().map_or(0, Model::channels),
            inputs: (Port::CONTROL, self.parts.iter().map(Model::controls).sum()),
            names: [Model::channel_names, Model::control_names]
                .map(|names| self.parts.iter().flat_map(names).cloned().collect()),
            fewest: self.parts.first().and_then(|model| {
                (1..=model.channels()).find(|&count| model.for_channels(count).is_some())
            }),
        }
    }

    /// Their sum, with any doubts about it said.
    pub fn sum(&self, found: Option<f64>) -> Result<Model> {
        let (model, notes) = self.sum_with_notes(found, None)?;
        notes.iter().for_each(say);
        Ok(model)
    }

    /// The rate, or else the step that was `found` in the input, replaces the `dt` of every part that needs
    /// one. A part that has neither takes `fallback`.
    pub fn sum_with_notes(
        &self,
        found: Option<f64>,
        fallback: Option<f64>,
    ) -> Result<(Model, Vec<String>)> {
        let step = self.rate.map(f64::recip).or(found);
        let mut timed = self
            .parts
            .iter()
            .filter(|part| self.rate.is_none() && self.takes_step(part));
        let mut notes = Vec::from_iter(timed.find_map(|part| step_clash(part, found)));
        let stepped = |part: &Model| match step.or(part.step()).or(fallback) {
            Some(step) if self.takes_step(part) => part.to_builder().step(step).build(),
            _ => Ok(part.clone()),
        };
        let model = Model::sum(
            &self
                .parts
                .iter()
                .map(stepped)
                .collect::<Result<Vec<_>, _>>()?,
        )?;
        for (number, part) in (1..).zip(&self.parts) {
            if part.process_noise().is_none() && model.process_noise().is_some() {
                notes.push(format!(
                    "model {number} has no Q, so it is taken not to drift"
                ));
            }
        }
        match &self.process_ar[..] {
            [] => Ok((model, notes)),
            coefficients => Ok((
                model
                    .with_autoregressive_noise(coefficients)
                    .context("--process-ar")?,
                notes,
            )),
        }
    }
}

/// A warning if the step of the input is so far from a model's `dt` that their units may differ.
fn step_clash(model: &Model, found: Option<f64>) -> Option<String> {
    let (own, found) = model.step().zip(found)?;
    (!(0.5..=2.0).contains(&(found / own))).then(|| {
        format!(
            "warning: the model has dt = {}, but the input's step of {} is used; if their units differ, give the rate {}",
            own as f32, found as f32, own.recip() as f32
        )
    })
}

/// A name that ends in `.toml` is a file. So is text with no keys that is a path or that exists,
/// unless it is a whole description, as `kalman` is.
fn is_file(text: &str) -> bool {
    let is_description = text.contains('=') || text.parse::<Estimator>().is_ok();
    text.ends_with(".toml")
        || (!is_description && (text.contains(['/', '\\', '.']) || Path::new(text).is_file()))
}

pub fn model_file(path: &Path) -> Result<Model> {
    from_file(path, Model::from_toml)
}

fn load<T>(option: &str, text: &str, read: fn(&Settings) -> recede::Result<T>) -> Result<T> {
    if !is_file(text) {
        return (text.parse().and_then(|settings| read(&settings)))
            .with_context(|| format!("{option} {text}"));
    }
    from_file(Path::new(text), |text| read(&Settings::from_toml(text)?))
}

fn from_file<T>(path: &Path, read: impl Fn(&str) -> recede::Result<T>) -> Result<T> {
    let parse = || -> Result<T> { Ok(read(&read_text(path)?)?) };
    parse().with_context(|| path.display().to_string())
}

/// The text of a TOML file.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let length = File::open(path)?
        .take(MAX_TEXT + 1)
        .read_to_end(&mut bytes)? as u64;
    ensure!(
        length <= MAX_TEXT,
        "it is above the limit of {} MiB",
        MAX_TEXT >> 20
    );
    // A value of two bytes takes a few hundred while it is parsed.
    recede::check_memory("reading it", 200 * length)?;
    // A byte-order mark overrides UTF-8.
    let (toml, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    ensure!(!is_malformed, "this is not UTF-8 text, which TOML must be");
    Ok(toml.into_owned())
}
