//! From a model and an estimator to a design for each group, with what they lack taken from the
//! first rows of the input.

use std::time::Duration;

use anyhow::{Context, Result};
use recede::{Design, Estimator, Fit, Model, Port, Real, Record};
use recede_blocks::{Item, TableSource};

use super::Options;
use crate::base::words::say;
use crate::base::words::{doubts, parameters};
use crate::options::described::Parts;
use crate::options::input::{Selection, Widths, names};

/// How long a slow pipe is given to deliver the rows for a fit.
pub const PATIENCE: Duration = Duration::from_secs(2);

pub struct Request<'a> {
    options: &'a Options,
    estimator: Estimator,
    parts: Option<Parts>,
}

impl<'a> Request<'a> {
    pub fn new(options: &'a Options, estimator: Estimator) -> Result<Self> {
        let parts = options.model.parts_for(&estimator)?;
        Ok(Self {
            options,
            estimator,
            parts,
        })
    }

    pub fn needs_step(&self) -> bool {
        self.parts.as_ref().is_some_and(Parts::needs_step)
    }

    pub fn lacks_step(&self) -> bool {
        self.parts.as_ref().is_some_and(Parts::lacks_step)
    }

    pub fn is_continuous(&self) -> bool {
        self.parts.as_ref().is_some_and(Parts::is_continuous)
    }

    pub fn widths(&self) -> Result<Widths> {
        if let Some(parts) = &self.parts {
            return Ok(parts.widths());
        }
        let stage = self
            .options
            .model
            .design(&self.estimator, None, None)?
            .1
            .stage::<f64>();
        let side = stage.ports().inputs().get(1);
        Ok(Widths {
            measured: stage.ports().input(Port::INPUT)?.width(),
            inputs: side.map_or((Port::REFERENCE, 0), |port| (port.name(), port.width())),
        })
    }

    pub fn designs<T: Real + Item>(
        &self,
        source: &mut TableSource<T>,
        selection: &Selection,
    ) -> Result<Vec<Design>> {
        let model = self
            .parts
            .as_ref()
            .map(|parts| parts.sum(selection.step()))
            .transpose()?;
        let groups = &selection.groups;
        let Some(model) = model.as_ref().filter(|model| self.needs_record(model)) else {
            return Ok(vec![self.design("", model.as_ref(), None)?; groups.len()]);
        };
        let ports = source.peek(self.options.fit_rows as usize, PATIENCE)?;
        let design = |(group, columns): (usize, &Vec<usize>)| {
            let record = selection.record(&ports, group, usize::MAX);
            let place = format!(
                "{}: ",
                names(
                    std::borrow::Borrow::<recede_io::Table>::borrow(source.table()),
                    columns
                )
            );
            if !self.must_fit(model) {
                return self.design(&place, Some(model), Some(record));
            }
            let rows = ports[group].len() / model.channels();
            let fitted = (Fit::new().keep_given(true).run(model, record))
                .with_context(|| format!("{place}the model lacks Q or R, and fitting failed"))?;
            say(format_args!(
                "{place}fitted {} on the first {rows} rows",
                parameters(&fitted)
            ));
            doubts(&fitted).for_each(|doubt| say(format_args!("{place}{doubt}")));
            if fitted.outliers > rows / 1000 {
                say(format_args!(
                    "{place}{} outlier(s) in those rows inflate the fit; giving Q and R avoids that",
                    fitted.outliers
                ));
            }
            self.design(&place, Some(&fitted.model), Some(record))
        };
        groups.iter().enumerate().map(design).collect()
    }

    fn must_fit(&self, model: &Model) -> bool {
        let lacks_noise = model.process_noise().is_none() || model.measurement_noise().is_none();
        lacks_noise && !self.options.no_fit && (self.estimator.needs_fit() || self.options.sd)
    }

    fn needs_record(&self, model: &Model) -> bool {
        self.must_fit(model) || self.estimator.resolve(model, None).is_err()
    }

    /// Designs the estimator, and says what was chosen for it.
    fn design(
        &self,
        place: &str,
        model: Option<&Model>,
        record: Option<Record<'_>>,
    ) -> Result<Design> {
        let (resolved, design) = self.options.model.design(&self.estimator, model, record)?;
        if self.estimator.is_auto() {
            say(format_args!("{place}chose {resolved}"));
        }
        design
            .notes()
            .iter()
            .for_each(|note| say(format_args!("{place}{note}")));
        Ok(design)
    }
}
