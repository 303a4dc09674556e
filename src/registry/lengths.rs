//! Window lengths that are given as `auto`.

use super::{Estimator, Needs};
use crate::base::values::number;
use crate::noise::horizon::{self, DEFAULT_MARGIN};
use crate::stage::Length;
use crate::wrappers::DEFAULT_PATIENCE;
use crate::wrappers::track::unrolled;
use crate::{Error, MAX_HORIZON, Model, Record, Result, Settings};

impl Estimator {
    fn is_left_open(&self, length: Length) -> bool {
        let given = self.keys.get(length.key());
        given.map_or(length == Length::Horizon, |value| {
            value.as_str() == Some("auto")
        })
    }

    /// Its keys, with a number of rows for each length that is `auto`.
    pub(super) fn with_lengths(&self, rows: impl Fn(Length) -> usize) -> Settings {
        let mut keys = self.keys.without(&["margin"]);
        for &length in self
            .entry
            .lengths
            .iter()
            .filter(|&&length| self.is_left_open(length))
        {
            keys.set(length.key(), rows(length) as i64);
        }
        keys
    }

    /// Whether a window length is `auto`, as a `horizon` is when it is left out.
    pub fn is_auto(&self) -> bool {
        self.entry
            .lengths
            .iter()
            .any(|&length| self.is_left_open(length))
    }

    /// The same estimator, with a number for each length that is `auto`.
    ///
    /// Without a record, the horizon is the shortest [within `margin`](horizon::within_margin) of
    /// the Kalman variance, which is 0.05 unless given. With one, it is shortened further if that
    /// [predicts the record](horizon::best_for_mvf) better. `ufir` goes by the record alone. The
    /// auxiliary window of `fms` is the shortest that determines the state.
    ///
    /// ```
    /// use recede::{Estimator, Model};
    ///
    /// let model: Model = "polynomial:order=0,Q=1469,R=15099".parse()?;
    /// let estimator: Estimator = "mvf:horizon=auto".parse()?;
    /// assert_eq!(estimator.resolve(&model, None)?.to_string(), "mvf:horizon=7");
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn resolve(&self, model: &Model, record: Option<Record<'_>>) -> Result<Self> {
        self.check_suits(model)?;
        if !self.is_auto() {
            return Ok(self.clone());
        }
        if model.is_track() {
            let metres = record.map(unrolled).transpose()?;
            return self.resolve(
                &model.in_metres(2)?,
                record
                    .zip(metres.as_deref())
                    .map(|(record, metres)| record.with_measurements(metres)),
            );
        } else if self.is_varying() {
            return Err(Error::setting(
                "horizon",
                "must be given where A or C comes with each row, since no one model tells it",
            ));
        }
        let weighing = record.and_then(|record| record.weighing(model));
        let model = weighing.as_ref().unwrap_or(model);
        let (whole, fewest) = match &self.extras.colour {
            Some(colour) => {
                let (inner, model) = self.on_differences(colour, model)?;
                (
                    inner.whole_window(&model, None)?,
                    horizon::shortest(&model, -1)?,
                )
            }
            None => (
                self.whole_window(model, record)?,
                horizon::shortest(model, -1)?,
            ),
        };
        let given = |length: Length| {
            self.keys
                .get(length.key())
                .and_then(number)
                .map(|rows| rows as usize)
        };
        let keys = self.with_lengths(|length| match length {
            Length::Primary => whole
                .saturating_sub(given(Length::Auxiliary).unwrap_or(fewest))
                .max(1),
            Length::Auxiliary => whole
                .saturating_sub(given(Length::Primary).unwrap_or(whole))
                .max(fewest),
            Length::Horizon => whole,
        });
        Ok(Self {
            keys,
            ..self.clone()
        })
    }

    fn whole_window(&self, model: &Model, record: Option<Record<'_>>) -> Result<usize> {
        let (lag, margin) = (self.lag(), self.extras.margin.unwrap_or(DEFAULT_MARGIN));
        // What predicts best is a length of past, to which a smoother adds its future.
        let with_future = |past: usize| past + lag.max(0) as usize;
        let spanning = |record: Record<'_>, rows: usize| {
            let sparse = horizon::spanning_samples(model, record)?;
            Ok(rows
                .max(record.rows_to_span(horizon::shortest(model, lag)?))
                .max(sparse.map_or(0, with_future)))
        };
        // A gate's window must do without the samples that it rejects.
        let spare = self.gate().map_or(0, |gate| {
            gate.patience.unwrap_or(DEFAULT_PATIENCE).min(MAX_HORIZON)
        });
        let rows = match (self.entry.needs == Needs::Noise, record) {
            (true, None) => horizon::within_margin(model, lag, margin),
            (true, Some(record)) => {
                let enough =
                    horizon::try_within_margin(&horizon::thinned(model, record)?, lag, margin)?
                        .unwrap_or(usize::MAX);
                spanning(
                    record,
                    with_future(horizon::best_up_to(enough, model, record)?).min(enough),
                )
            }
            (false, Some(record)) => {
                spanning(record, with_future(horizon::best_for_ufir(model, record)?))
            }
            (false, None) => Err(Error::setting(
                "horizon=auto",
                format!(
                    "needs a recording for {}, which has no use for Q and R",
                    self.kind()
                ),
            )),
        };
        Ok(rows?.max(if spare > 0 { model.states() + spare } else { 0 }))
    }
}
