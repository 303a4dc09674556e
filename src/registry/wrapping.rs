//! Builds an estimator inside the wrappers that its keys ask for.

use serde::Deserialize;
use toml::Value;

use super::{ESTIMATORS, Estimator};
use crate::base::values::{Entries, number};
use crate::stage::{Basis, Design, Screening, Wrapper};
use crate::wrappers::track::TrackDesign;
use crate::wrappers::{CalmDesign, ColouredDesign, Gate, RefitDesign, VaryingDesign};
use crate::{Error, Model, Residuals, Result};

/// The keys that are not a kind's own, but that choose its keys or wrap its stage.
#[derive(Clone, Debug, Deserialize)]
pub(super) struct Extras {
    pub margin: Option<f64>,
    learn: Option<usize>,
    refit: Option<Value>,
    calm: Option<Entries>,
    pub colour: Option<Entries>,
    pub gate: Option<f64>,
    patience: Option<usize>,
    #[serde(default)]
    measurement_sd: bool,
    #[serde(default)]
    varying: bool,
}

impl Estimator {
    pub(crate) fn gate(&self) -> Option<Gate> {
        Some(Gate {
            significance: self.extras.gate?,
            patience: self.extras.patience,
            is_held: self.readings.is_held(),
        })
    }

    /// Whether each measurement comes with its standard deviation, so that the model needs no `R`.
    pub(crate) fn is_weighted(&self) -> bool {
        self.extras.measurement_sd
    }

    /// Whether `A` and `C` can come with each row.
    pub(crate) fn has_matrix_ports(&self) -> bool {
        self.extras.varying
    }

    /// How many later rows it waits for, or `None` for all.
    pub(crate) fn delay(&self) -> Option<usize> {
        (!self.entry.smooths_all).then(|| self.lag().max(0).unsigned_abs())
    }

    /// Whether a wrapper gives it `A` and `C` row by row. The adaptive filters have that key themselves.
    pub(super) fn is_varying(&self) -> bool {
        self.extras.varying && self.entry.wrappers.contains(&Wrapper::Varying)
    }

    /// From the outside in: the readings, `refit`, the gate, and then one of the others.
    pub(super) fn build(&self, model: Option<&Model>) -> Result<Design> {
        let basis = Basis::new(self.kind(), model);
        model.map_or(Ok(()), |model| self.check_suits(model))?;
        if self.is_auto() {
            return self.resolve(basis.model()?, None)?.build(model);
        }
        let Extras {
            colour,
            learn,
            gate,
            patience,
            ..
        } = &self.extras;
        if patience.is_some() && gate.is_none() {
            return Err(Error::setting("patience", "needs a gate"));
        }
        if [colour.is_some(), learn.is_some(), gate.is_some()]
            .iter()
            .filter(|&&is| is)
            .count()
            > 1
        {
            return Err(Error::setting(
                "learn, colour and gate",
                "cannot be used together",
            ));
        }
        let Some(model) = model.filter(|_| self.needs_model()) else {
            return (self.entry.design)(&self.keys, basis);
        };
        if model.is_track() {
            return self.on_track(model);
        }
        let model = &if self.is_weighted() {
            model.with_variances(|_| 1.0)
        } else {
            model.clone()
        };
        let mut design = if model.is_linear() {
            self.core(model)?
        } else {
            self.nonlinear(model)?
        };
        if let Some(gate) = self.gate().filter(|_| model.is_linear()) {
            design = gate.around(design.clone(), self.after_a_step(&design, model), model)?;
        }
        if let Some(fitted) = self.refitted()? {
            design = Design::new(RefitDesign::new(design, model, fitted, self.gate())?);
        }
        match self.readings.is_plain() {
            true => Ok(design),
            false => self.readings.around(design, model),
        }
    }

    /// Refuses a nonlinear model if it is a linear estimator, or has a key that needs one.
    pub(crate) fn check_suits(&self, model: &Model) -> Result<()> {
        let (name, instead) = (self.kind(), self.entry.nonlinear);
        let is_estimator = ESTIMATORS.iter().any(|entry| entry.name == name);
        let follows_time =
            self.entry.wrappers.contains(&Wrapper::Varying) || !self.entry.lengths.is_empty();
        if model.is_linear()
            || !self.needs_model()
            || (model.is_track() && follows_time && !self.extras.varying)
        {
            return Ok(());
        } else if name != instead {
            let instead = if model.equations().is_some() {
                instead
            } else {
                Self::default_for(model, false)
            };
            let advice = if is_estimator {
                format!("; use {instead}")
            } else {
                String::new()
            };
            return Err(Error::setting(
                name,
                format!("needs a linear model, and this one is not{advice}"),
            ));
        } else if self.is_auto() {
            return Err(Error::setting(
                "horizon",
                "must be given for a nonlinear model",
            ));
        }
        let keys = [
            ("colour", self.extras.colour.is_some()),
            ("varying", self.extras.varying),
        ];
        keys.iter()
            .filter(|(_, is_given)| *is_given)
            .try_for_each(|(key, _)| model.check_linear(key))
    }

    /// The habits are those of the fixes, and all else works on their points in space.
    fn on_track(&self, model: &Model) -> Result<Design> {
        let inner = Self {
            readings: Default::default(),
            ..self.clone()
        }
        .build(Some(&model.in_metres(3)?))?;
        let design = Design::new(TrackDesign::new(inner, model));
        if self.readings.is_plain() {
            Ok(design)
        } else {
            self.readings.around(design, model)
        }
    }

    fn nonlinear(&self, model: &Model) -> Result<Design> {
        let screening = Screening {
            gate: self.gate().map(Gate::rule).transpose()?,
            is_weighted: self.is_weighted(),
        };
        (self.entry.design)(
            &self.keys,
            Basis {
                screening,
                ..Basis::new(self.kind(), Some(model))
            },
        )
    }

    /// How many rows before a row, and how many after it, can have any effect on its estimate. If there is no
    /// such bound, the error says why.
    ///
    /// A stretch of a record with so many of its neighbours gives the rows of the whole record, so a long one can be divided.
    ///
    /// ```
    /// use recede::{Estimator, Model};
    ///
    /// let model: Model = "polynomial:order=1,Q=1,R=1".parse()?;
    /// assert_eq!("mvf:horizon=80,lag=10".parse::<Estimator>()?.reach(&model)?, (79, 10));
    /// assert!("kalman".parse::<Estimator>()?.reach(&model).is_err());
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn reach(&self, model: &Model) -> Result<(usize, usize)> {
        let Extras {
            gate,
            learn,
            calm,
            colour,
            ..
        } = &self.extras;
        let is_on = |key: &Option<Value>| {
            key.as_ref()
                .is_some_and(|value| value.as_bool() != Some(false) && number(value) != Some(0.0))
        };
        let reasons = [
            (
                self.entry.smooths_all,
                "each of its rows depends on the whole record",
            ),
            (
                self.entry.lengths.is_empty(),
                "each of its rows depends on all the samples before it",
            ),
            (
                !model.is_linear(),
                "on a nonlinear model, each window goes on from the one before it",
            ),
            (
                model.has_schedule(),
                "the model's schedule counts rows from the start of the record",
            ),
            (
                gate.is_some(),
                "its gate tests each sample with a Kalman filter of all those before it",
            ),
            (
                learn.is_some() || self.refitted()?.is_some(),
                "it keeps learning Q and R from the samples before",
            ),
            (
                calm.is_some(),
                "`calm` weighs each row by how the signal has moved before it",
            ),
            (colour.is_some(), "`colour` feeds earlier samples back"),
            (
                is_on(&self.readings.wrap),
                "`wrap` counts the turns from the start of the record",
            ),
            (
                is_on(&self.readings.held),
                "`held` looks back to the last new reading, however far",
            ),
            (
                is_on(&self.readings.counter),
                "`counter` adds up the resets from the start of the record",
            ),
        ];
        let refuse =
            |reason| Error::setting(self.kind(), format!("has no finite memory here: {reason}"));
        if let Some((_, reason)) = reasons.into_iter().find(|(applies, _)| *applies) {
            return Err(refuse(reason));
        }
        let model = &if self.is_weighted() {
            model.with_variances(|_| 1.0)
        } else {
            model.clone()
        };
        let design = (self.entry.design)(
            &self.resolve(model, None)?.keys,
            Basis::new(self.kind(), Some(model)),
        )?;
        let fir = design.fir().ok_or_else(|| refuse(reasons[1].1))?;
        // At the end of a record a window reaches back a whole horizon, whatever the lag.
        Ok((
            fir.horizon() - 1 + fir.lag().min(0).unsigned_abs(),
            fir.lag().max(0).unsigned_abs(),
        ))
    }

    /// Whether it takes the key `refit`, and has no key that rules it out.
    pub fn can_refit(&self) -> bool {
        let Extras { colour, learn, .. } = &self.extras;
        self.entry.wrappers.contains(&Wrapper::Learn)
            && colour.is_none()
            && learn.is_none()
            && !self.is_weighted()
            && !self.is_varying()
    }

    /// Whether `Q` is fitted again on a mismatch, and whether `R` is.
    fn refitted(&self) -> Result<Option<[bool; 2]>> {
        match self
            .extras
            .refit
            .as_ref()
            .map(|value| (value.as_bool(), value.as_str()))
        {
            None | Some((Some(false), _)) => Ok(None),
            _ if !self.can_refit() => Err(Error::setting(
                "refit",
                "cannot be used with learn, colour, measurement_sd or varying",
            )),
            Some((Some(true), _)) => Ok(Some([true, true])),
            Some((_, Some(noise @ ("Q" | "R")))) => Ok(Some([noise == "Q", noise == "R"])),
            _ => Err(Error::setting(
                "refit",
                "must be true, or Q or R for only that one",
            )),
        }
    }

    /// The design that a gate starts afresh. A schedule counts rows from the start of the stream, and so has none.
    fn after_a_step(&self, first: &Design, model: &Model) -> Option<Design> {
        if !self.entry.restarts || model.has_schedule() {
            return None;
        }
        match model.initial_covariance() {
            Some(_) => self.core(&model.clone().without_prior()).ok(),
            None => Some(first.clone()),
        }
    }

    fn core(&self, model: &Model) -> Result<Design> {
        let (entry, keys) = (self.entry, self.keys.clone());
        let plain = move |model: &Model| (entry.design)(&keys, Basis::new(entry.name, Some(model)));
        let ports = [self.is_weighted(), self.is_varying()];
        if self.is_weighted() && !entry.wrappers.contains(&Wrapper::Varying) {
            return Err(Error::setting(
                "measurement_sd",
                "needs kalman, rts, mvf or fms on a linear model",
            ));
        }
        if let Some(shares) = &self.extras.calm {
            return match self.can_refit() {
                true => CalmDesign::new(model, shares.matrix("calm")?.as_slice(), plain)
                    .map(Design::new),
                false => Err(Error::setting(
                    "calm",
                    "cannot be used with learn, colour, measurement_sd or varying",
                )),
            };
        }
        match (
            &self.extras.colour,
            self.extras.learn,
            ports.contains(&true),
        ) {
            (None, None, false) => plain(model),
            (None, None, true) => VaryingDesign::new(model, ports, plain).map(Design::new),
            (.., true) => Err(Error::setting(
                "learn and colour",
                "need a model whose matrices do not come with each row",
            )),
            (Some(colour), ..) => {
                self.refitted()?;
                let (inner, differenced) = self.on_differences(colour, model)?;
                ColouredDesign::new(inner.design(&differenced)?, model, colour).map(Design::new)
            }
            (None, Some(horizon), _) => {
                let first = plain(model)?;
                Residuals::new(horizon)
                    .design_as("learn", model)?
                    .retuning(&first)
                    .map(Design::new)
            }
        }
    }

    /// The same estimator for differenced measurements, each of which holds one later sample.
    pub(super) fn on_differences(&self, colour: &Entries, model: &Model) -> Result<(Self, Model)> {
        if self.lag() < 0 {
            return Err(Error::setting(
                "colour",
                "cannot predict: it feeds back later samples",
            ));
        }
        let mut inner = self.clone();
        (inner.extras.colour, inner.readings) = Default::default();
        if let Some(lag) = &mut inner.timing.lag {
            *lag -= 1;
            inner.keys.set("lag", *lag as i64);
        }
        Ok((
            inner,
            model.differenced(&colour.square("colour", model.channels())?)?,
        ))
    }
}
