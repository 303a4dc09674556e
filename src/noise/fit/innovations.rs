//! The innovations of a record under trial noises.

use nalgebra::DMatrix;

use crate::filters::kalman::{Rows, UdFilter, WhitenedModel};
use crate::filters::lanes::{LaneModel, UnevenSteps};
use crate::math::linalg::flush_tiny;
use crate::model::RowModel;
use crate::sqrt::{Dynamics, SquareRootFilter};
use crate::stage::{RowMatrices, StepChecker};
use crate::{Kalman, Model, Port, Record, Result, Rts};

/// Gains that change by less than this share over a stretch of rows have settled.
const SETTLED: f64 = 1e-14;
const STRETCH: usize = 61;

/// For each sample that is predicted: its error, and that error's standard deviation.
#[derive(Clone, Debug, Default)]
pub(super) struct Innovations {
    pub errors: Vec<f64>,
    pub deviations: Vec<f64>,
}

impl Innovations {
    pub fn normalised(&self) -> impl Iterator<Item = f64> + Clone {
        self.errors
            .iter()
            .zip(&self.deviations)
            .map(|(error, sd)| error / sd)
    }

    pub fn count(&self) -> usize {
        self.errors.iter().filter(|error| !error.is_nan()).count()
    }

    /// The sum of the squared innovations, and of the logarithms of their variances.
    pub fn sums(&self) -> (f64, f64) {
        let (mut squares, mut logarithms, mut last) = (0.0, 0.0, (1.0, 1.0, 0.0));
        for (error, &sd) in self
            .errors
            .iter()
            .zip(&self.deviations)
            .filter(|(e, _)| !e.is_nan())
        {
            if sd != last.0 {
                last = (sd, sd.recip(), 2.0 * sd.ln());
            }
            squares += (error * last.1).powi(2);
            logarithms += last.2;
        }
        (squares, logarithms)
    }
}

/// A record less a trajectory that follows it. What is left has the same innovations and no
/// offset, so rounding does not hide how they change with the noise.
pub(super) struct CentredRecord(Vec<Piece>);

impl CentredRecord {
    /// `guess` has any noise.
    pub fn new(guess: &Model, record: Record<'_>) -> Result<Self> {
        record
            .pieces(guess.channels())
            .map(|piece| Piece::new(guess, piece))
            .collect::<Result<_>>()
            .map(Self)
    }

    /// Runs a Kalman filter with the noise of this model, afresh on each piece.
    pub fn filter(&self, model: &Model, out: &mut Innovations) -> Result<()> {
        let mut pieces = self.0.iter();
        pieces
            .next()
            .into_iter()
            .try_for_each(|first| first.filter(model, out))?;
        for piece in pieces {
            let mut more = Innovations::default();
            piece.filter(model, &mut more)?;
            out.errors.append(&mut more.errors);
            out.deviations.append(&mut more.deviations);
        }
        Ok(())
    }
}

/// The rows from one break to the next.
struct Piece {
    /// Their matrices, if they come with some.
    matrices: Option<RowMatrices>,
    count: usize,
    /// Each row's measurements, and then the push that the trajectory did not follow.
    rows: Vec<f64>,
    /// The step that leaves each row, unless it is the usual one. It is empty if all are.
    steps: Vec<Option<f64>>,
    /// The rows that have such a step, or a missing measurement.
    unusual: Vec<usize>,
}

impl Piece {
    fn new(guess: &Model, record: Record<'_>) -> Result<Self> {
        if !record.is_varying() {
            return Self::centred(guess, record);
        }
        let (matrices, mut samples) = (
            RowMatrices::new(guess, [false; 3], None),
            record.measurements.to_vec(),
        );
        matrices.push(&mut samples, record.varying, drop)?;
        let piece = Self::centred(
            &matrices.schedule(guess),
            record.with_measurements(&samples),
        )?;
        Ok(Self {
            matrices: Some(matrices),
            ..piece
        })
    }

    fn centred(guess: &Model, record: Record<'_>) -> Result<Self> {
        let (n, m, p, count) = (
            guess.states(),
            guess.channels(),
            guess.controls(),
            record.rows(guess),
        );
        let (mut model, mut step_checker) = (RowModel::new(guess)?, StepChecker::new(guess)?);
        let times = record
            .times
            .filter(|_| guess.is_continuous())
            .unwrap_or_default();
        let steps = times.iter().map(|&time| step_checker.step_to(Some(time)));
        let mut steps = Vec::from_iter(steps.skip(1).chain([None]));
        if steps.iter().all(Option::is_none) {
            steps = Vec::new();
        }
        // Each state gives way to its row, which is longer. So the rows are made from the last.
        let mut rows = trajectory(guess, record)?;
        rows.resize(count * (m + n), 0.0);
        let (mut state, mut later, mut unusual) = (vec![0.0; n], vec![0.0; n], Vec::new());
        for row in (0..count).rev() {
            std::mem::swap(&mut state, &mut later);
            for (x, &own) in state.iter_mut().zip(&rows[row * n..]) {
                *x = if own.is_finite() { own } else { 0.0 };
            }
            let step = steps.get(row).copied().flatten();
            model.load(row as u64, step);
            let (errors, pushes) = rows[row * (m + n)..][..m + n].split_at_mut(m);
            errors.copy_from_slice(&record.measurements[row * m..][..m]);
            subtract(errors, &model.observation, &state);
            pushes.copy_from_slice(if row + 1 < count { &later } else { &state });
            subtract(pushes, &model.transition, &state);
            subtract(pushes, &model.control, &record.controls[row * p..][..p]);
            pushes.iter_mut().for_each(|push| *push = -*push);
            if step.is_some() || !errors.iter().all(|y| y.is_finite()) {
                unusual.push(row);
            }
        }
        unusual.reverse();
        Ok(Self {
            matrices: None,
            count,
            rows,
            steps,
            unusual,
        })
    }

    fn step(&self, row: usize) -> Option<f64> {
        *self.steps.get(row)?
    }

    fn filter(&self, model: &Model, out: &mut Innovations) -> Result<()> {
        let scheduled = self
            .matrices
            .as_ref()
            .map(|matrices| matrices.schedule(model));
        let model = scheduled.as_ref().unwrap_or(model);
        let (n, m, end) = (model.states(), model.channels(), self.count);
        (out.errors, out.deviations) = (vec![0.0; end * m], vec![0.0; end * m]);
        let (discrete, dynamics) = (model.discretize()?, Dynamics::optimal(model, "a fit")?);
        let (whitened, mut fast) = (
            WhitenedModel::new(&discrete, &dynamics),
            UdFilter::new(n, m),
        );
        let lanes = (!self.steps.is_empty()).then(|| LaneModel::new(model, true));
        let mut uneven = lanes
            .flatten()
            .map(|lanes| UnevenSteps::new(&lanes, STRETCH));
        let (mut exact, mut row) = (SquareRootFilter::diffuse(dynamics), 0);
        while row < end {
            if let Some(whitened) = &whitened
                && self.suits(whitened, uneven.is_some(), row)
                && fast.take_over(&mut exact.segment)
            {
                row = self.run_factored((whitened, &mut uneven), &mut fast, row, out);
                fast.hand_back(&mut exact.segment);
            }
            if row < end {
                let (values, drive) = self.rows[row * (m + n)..][..m + n].split_at(m);
                exact.update_sequentially(
                    values,
                    &mut out.errors[row * m..],
                    &mut out.deviations[row * m..],
                );
                exact.predict_driven(self.step(row), drive);
                row += 1;
            }
        }
        Ok(())
    }

    /// Whether the factored filter can take a row.
    fn suits(&self, whitened: &WhitenedModel, takes_uneven: bool, row: usize) -> bool {
        let (width, m) = (
            self.rows.len() / self.count,
            whitened.whitener.len().isqrt(),
        );
        (takes_uneven || self.step(row).is_none())
            && (!whitened.is_correlated
                || self.rows[row * width..][..m].iter().all(|y| y.is_finite()))
    }

    /// Takes the rows from `row` on that suit the factored filter, and returns the first that does not.
    fn run_factored(
        &self,
        (whitened, uneven): (&WhitenedModel, &mut Option<UnevenSteps>),
        filter: &mut UdFilter,
        mut row: usize,
        out: &mut Innovations,
    ) -> usize {
        let (end, width) = (self.count, self.rows.len() / self.count);
        let (m, mut earlier) = (width - filter.state.len(), filter.gains.clone());
        loop {
            let limit = end.min(row + STRETCH);
            let stop = (row..limit)
                .find(|&row| !self.suits(whitened, uneven.is_some(), row))
                .unwrap_or(limit);
            let (first, times) = (row, self.steps.get(row..stop).unwrap_or_default());
            let (steps, count) = match uneven
                .as_mut()
                .filter(|_| times.iter().any(Option::is_some))
            {
                Some(uneven) => uneven.frames(&whitened.step, times.iter().copied()),
                None => (&[][..], stop - row),
            };
            let rows = Rows {
                values: &self.rows[row * width..][..count * width],
                steps,
            };
            earlier.copy_from_slice(&filter.gains);
            row += filter.innovations(
                whitened,
                rows,
                &mut out.errors[row * m..],
                &mut out.deviations[row * m..],
            );
            if row < first + STRETCH {
                return row;
            }
            flush_tiny(&mut filter.state);
            let next_unusual =
                self.unusual[self.unusual.partition_point(|&at| at + 1 < first)..].first();
            let is_still = |(now, then): (&f64, &f64)| (now - then).abs() <= SETTLED * now.abs();
            if let Some(&stop) = next_unusual.or(Some(&end)).filter(|&&stop| stop > row)
                && filter.gains.iter().zip(&earlier).all(is_still)
            {
                filter.run_steady(
                    whitened,
                    &self.rows[row * width..stop * width],
                    &mut out.errors[row * m..],
                );
                for channel in 0..m {
                    let last = out.deviations[(row - 1) * m + channel];
                    out.deviations[row * m..stop * m]
                        .chunks_exact_mut(m)
                        .for_each(|frame| frame[channel] = last);
                }
                row = stop;
            }
        }
    }
}

/// States that follow a record. A filter does that sooner, but strays at its start and in gaps.
fn trajectory(guess: &Model, record: Record<'_>) -> Result<Vec<f64>> {
    let smoothed =
        |record: Record<'_>| record.through(Rts::new().design(guess)?.stage(), Port::OUTPUT);
    if !record.measurements.iter().all(|y| y.is_finite()) {
        return smoothed(record);
    }
    let mut states = record.through(Kalman::new().design(guess)?.stage(), Port::OUTPUT)?;
    let start = smoothed(record.first(guess, 256))?;
    states[..start.len()].copy_from_slice(&start);
    Ok(states)
}

/// `values -= matrix * vector`
#[inline]
fn subtract(values: &mut [f64], matrix: &DMatrix<f64>, vector: &[f64]) {
    let rows = values.len();
    for (i, value) in values.iter_mut().enumerate() {
        for (j, x) in vector.iter().enumerate() {
            *value -= matrix.as_slice()[j * rows + i] * x;
        }
    }
}
