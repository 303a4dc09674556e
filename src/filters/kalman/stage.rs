//! A running Kalman estimator.
//!
//! A forward filter follows the row being written. A smoother joins it with the information in the
//! later samples, so the cost of a row does not grow with the lag.

use super::KalmanDesign;
use super::backward::SmoothedRecord;
use super::blind::BlindWatch;
use super::fast::{Piece, Wants};
use super::fixed_lag::FixedLag;
use super::forward::ForwardFilter;
use crate::base::memory::check_memory;
use crate::filters::{Outputs, estimator_ports, residual};
use crate::sqrt::{TwoFilterSmoother, footprint};
use crate::stage::{History, Inputs, KindDesign, StepChecker};
use crate::{Chunk, Port, Ports, Real, Result, Settings, Stage};

/// A Kalman estimator at work on one stream. [`KalmanDesign::stage`] makes one.
///
/// It has the ports of a [`FirStage`](crate::FirStage), and [`innovation`](Port::INNOVATION) unless it
/// predicts more than one row ahead. It computes in `f64` whatever the precision of its samples.
/// It can be [retuned](Stage::retune) with `Q` and `R`, which apply
/// from the step that leads to the next row to be written.
#[derive(Clone, Debug)]
pub struct KalmanStage<T = f64> {
    design: KalmanDesign,
    ports: Ports,
    smoother: TwoFilterSmoother,
    history: History<T>,
    step_checker: StepChecker,
    blind: Option<BlindWatch>,
    filter: ForwardFilter,
    fixed_lag: Option<Box<FixedLag>>,
    /// A stretch of the rows of `rts`, once the record has ended. Those before its first are left to `smoother`.
    record: Option<SmoothedRecord>,
    /// The next row to write.
    next: u64,
    ended: bool,
}

impl KalmanDesign {
    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> KalmanStage<T> {
        KalmanStage::new(self)
    }
}

impl KindDesign for KalmanDesign {
    fn footprint(&self) -> u64 {
        Self::bytes(self.model(), self.lag().unwrap_or(0))
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }
}

impl<T: Real> KalmanStage<T> {
    fn new(design: &KalmanDesign) -> Self {
        let model = design.model();
        let keep = design.lag().map(|lag| lag.unsigned_abs() + 2);
        let innovation = design
            .lag()
            .is_none_or(|lag| lag >= -1)
            .then(|| Port::optional(Port::INNOVATION, model.channels()));
        Self {
            ports: estimator_ports(model, true)
                .timed(model)
                .and([], innovation),
            step_checker: design.step_checker().clone(),
            smoother: TwoFilterSmoother::new(design.dynamics().clone(), design.lag().unwrap_or(0)),
            history: History::new(model, keep),
            blind: BlindWatch::new(design),
            filter: ForwardFilter::new(design),
            fixed_lag: fixed_lag(design),
            record: None,
            next: 0,
            ended: false,
            design: design.clone(),
        }
    }

    /// The design that it runs.
    pub fn design(&self) -> &KalmanDesign {
        &self.design
    }

    /// Writes the next row and some more before `stop`, and returns whether the fast path could.
    fn write_fast(&mut self, lag: isize, stop: u64, rows: &mut Outputs<'_, T>) -> bool {
        let (lead, history, observation) = (
            lag.min(0).unsigned_abs() as u64,
            &self.history,
            self.design.model().observation(),
        );
        let wants = Wants {
            factors: lag != 0 || rows.wants_deviations(),
            predictions: rows.innovation.is_some(),
        };
        if self.next < lead || (lead > 0 && wants.predictions) {
            return false;
        }
        let piece = match self.filter.run_fast(history, stop - lead, wants) {
            None if lead > 0 => self.filter.run_exact(history),
            piece => piece,
        };
        let Some(piece) = piece else { return false };
        write_innovations(history, piece, rows);
        match &mut self.fixed_lag {
            Some(fixed_lag) => fixed_lag.write(
                history,
                piece,
                stop,
                (&mut self.smoother, observation),
                rows,
            ),
            None => rows.write_factored(piece.states, piece.factors, observation, |at, channel| {
                history.value(channel, piece.first + at as u64)
            }),
        }
        self.next += piece.rows as u64;
        true
    }

    /// Writes the next row from the samples before `end`.
    fn write_next(&mut self, end: u64, rows: &mut Outputs<'_, T>) {
        let row = self.next;
        self.predict(row.min(end), rows);
        let (estimate, observation) = if end == row + 1 {
            let (estimate, dynamics) = self.filter.update(self.history.frame(row)).estimate();
            (estimate, dynamics.observation())
        } else {
            self.smoother.estimate(
                &self.filter.exact(&self.history).segment,
                &self.history,
                row,
                end,
            )
        };
        rows.write(estimate, observation, |channel| {
            self.history.value(channel, row)
        });
        self.next += 1;
        // Take this row's sample now, so that a retuning cannot reach back to it.
        if row < end {
            self.filter.update(self.history.frame(row));
        }
    }

    /// Takes the filter to a row, and writes the innovation of the next to be written.
    fn predict(&mut self, row: u64, rows: &mut Outputs<'_, T>) {
        let filter = self.filter.predict_to(&self.history, row);
        if rows.innovation.is_some() {
            let (prediction, dynamics) = filter.estimate();
            rows.write_innovation(prediction, dynamics.observation(), |channel| {
                self.history.value(channel, self.next)
            });
        }
    }

    /// Writes the next row of the smoothed record, and some more before `stop`. The filter follows only for its innovations.
    fn write_smoothed(&mut self, mut stop: u64, rows: &mut Outputs<'_, T>) {
        if rows.innovation.is_some() {
            let wants = Wants {
                factors: false,
                predictions: true,
            };
            let is_level = self.filter.next() == self.next;
            if let Some(piece) = is_level
                .then(|| self.filter.run_fast(&self.history, stop, wants))
                .flatten()
            {
                write_innovations(&self.history, piece, rows);
            } else {
                self.predict(self.next, rows);
                self.filter.update(self.history.frame(self.next));
            }
            stop = self.filter.next();
        }
        if let Some(record) = &self.record {
            record.write(
                &self.history,
                self.next..stop,
                self.design.model().observation(),
                rows,
            );
        }
        self.next = stop;
    }

    fn smooth_record(&mut self, wants_covariance: bool) -> Result<()> {
        check_memory(
            "smoothing the whole record",
            footprint(self.design.model(), self.history.end() as usize),
        )?;
        self.record = SmoothedRecord::new(&self.design, &self.filter, wants_covariance);
        self.advance_record();
        Ok(())
    }

    /// Smooths the next stretch of the record, and readies the smoother for any rows that are left to it.
    fn advance_record(&mut self) {
        self.record
            .take_if(|record| record.advance(&self.history).is_none());
        if self.smoother_end() > self.next + 1 || self.record.is_none() {
            self.size_smoother();
        }
    }

    /// One past the last sample that the smoother is given at the end of the stream.
    fn smoother_end(&self) -> u64 {
        self.record
            .as_ref()
            .map_or(self.history.end(), |record| record.rows().start + 1)
    }

    /// Sizes the smoother for the lag, which for a whole record is known only at its end.
    fn size_smoother(&mut self) {
        let lag = self
            .design
            .lag()
            .unwrap_or(self.smoother_end().saturating_sub(1) as isize);
        self.smoother = TwoFilterSmoother::new(self.design.dynamics().clone(), lag);
        self.smoother
            .beyond
            .extend(self.record.iter().flat_map(|record| &record.beyond));
    }
}

impl<T: Real> Stage<T> for KalmanStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.design.lag().map(|lag| lag.max(0).unsigned_abs())
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let next = (!self.ended).then(|| self.history.end());
        let mut inputs = Inputs::new(&chunk, &self.ports, next)?;
        self.step_checker
            .admit(inputs.times(), self.history.end(), inputs.rows())?;
        self.history.reserve(inputs.rows())?;
        let mut rows = Outputs::new(&mut chunk);
        let (mut seen, mut swamped) = (self.history.end(), None);
        while inputs.feed(&mut self.history, &mut self.step_checker) {
            let fresh = std::mem::replace(&mut seen, self.history.end())..seen;
            swamped = swamped
                .or((self.blind.as_mut()).and_then(|blind| blind.follow(&self.history, fresh)));
            let Some(lag) = self.design.lag() else {
                continue;
            };
            let stop = self.history.end().saturating_sub(lag.max(0) as u64);
            while self.next < stop {
                if !self.write_fast(lag, stop, &mut rows) {
                    self.write_next((self.next + 1).saturating_add_signed(lag as i64), &mut rows);
                }
            }
        }
        if let Some(row) = swamped {
            chunk.warn(row, "the model grows over 1e8 times across a gap, so the rows in it and soon after it may have lost their digits");
        }
        Ok(rows.written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        let mut rows = Outputs::new(&mut chunk);
        let lacks_covariance = self
            .record
            .as_ref()
            .is_some_and(|record| !record.has_covariance());
        if self.design.lag().is_none()
            && (!self.ended || (lacks_covariance && rows.wants_deviations()))
        {
            self.smooth_record(rows.wants_deviations())?;
        }
        self.ended = true;
        let stop = self
            .history
            .end()
            .min(self.next.saturating_add(room as u64));
        while self.next < stop {
            match self.record.as_ref().map(SmoothedRecord::rows) {
                Some(ready) if self.next >= ready.end => self.advance_record(),
                Some(ready) if self.next >= ready.start => {
                    self.write_smoothed(stop.min(ready.end), &mut rows)
                }
                _ => self.write_next(self.smoother_end(), &mut rows),
            }
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        self.smoother.reset();
        self.history.reset();
        self.filter.reset();
        self.blind.iter_mut().for_each(BlindWatch::reset);
        self.step_checker.reset();
        self.fixed_lag
            .iter_mut()
            .for_each(|fixed_lag| fixed_lag.reset());
        (self.next, self.ended, self.record) = (0, false, None);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.design.model().retuned(settings)?;
        self.design = KalmanDesign::new(&model, self.design.lag())?;
        if let Some(last) = self.next.checked_sub(1) {
            // The old noise holds as far as the last row that was written.
            let end = self
                .next
                .saturating_add_signed(self.design.lag().unwrap_or(0) as i64);
            self.filter.predict_to(&self.history, last.min(end));
            if last < end {
                self.filter.update(self.history.frame(last));
            }
        }
        self.filter.retune(&self.history, &self.design);
        (self.fixed_lag, self.record) = (fixed_lag(&self.design), None);
        self.size_smoother();
        Ok(())
    }

    fn multiply_adds(&self) -> Option<f64> {
        Some(
            self.filter.cost()?
                + self
                    .fixed_lag
                    .as_ref()
                    .map_or(Some(0.0), |fixed_lag| fixed_lag.cost())?,
        )
    }
}

fn fixed_lag(design: &KalmanDesign) -> Option<Box<FixedLag>> {
    design
        .lag()
        .filter(|&lag| lag != 0)
        .map(|lag| Box::new(FixedLag::new(design, lag)))
}

/// Writes the innovations of the next rows, before the rest of them.
fn write_innovations<T: Real>(history: &History<T>, piece: Piece<'_>, rows: &mut Outputs<'_, T>) {
    let (Some(frames), m) = (&mut rows.innovation, history.channels()) else {
        return;
    };
    for (at, (slot, [predicted, _])) in frames[rows.written * m..]
        .iter_mut()
        .zip(piece.predictions)
        .enumerate()
    {
        *slot = T::from_f64(residual(
            history.value(at % m, piece.first + (at / m) as u64),
            *predicted,
        ));
    }
}
