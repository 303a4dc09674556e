//! The innovations of a record under trial noises.

use nalgebra::DMatrix;

use crate::linalg::{add_scaled, dot};
use crate::model::RowModel;
use crate::window::{Dynamics, ExactStart, Pacer, Segment, Solver};
use crate::{Model, Port, Record, Result, Rts};

/// Gains that change by less than this share from row to row have settled.
const SETTLED: f64 = 1e-14;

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
        let (mut squares, mut logarithms, mut last) = (0.0, 0.0, (1.0, 0.0));
        for (error, &sd) in self
            .errors
            .iter()
            .zip(&self.deviations)
            .filter(|(e, _)| !e.is_nan())
        {
            if sd != last.0 {
                last = (sd, 2.0 * sd.ln());
            }
            squares += (error / sd).powi(2);
            logarithms += last.1;
        }
        (squares, logarithms)
    }
}

/// A record less a trajectory that follows it. What is left has the same innovations and no
/// offset, so rounding does not hide how they change with the noise.
pub(super) struct Centred {
    /// Each row's measurements, and then the push that the trajectory did not follow.
    rows: Vec<f64>,
    /// The step that leaves each row, unless it is the usual one.
    steps: Vec<Option<f64>>,
}

impl Centred {
    /// `guess` has any noise.
    pub fn new(guess: &Model, record: Record<'_>) -> Result<Self> {
        let (n, m, p) = (guess.states(), guess.channels(), guess.controls());
        let mut states = record.through(Rts::new().design(guess)?.stage(), Port::OUTPUT)?;
        states
            .iter_mut()
            .filter(|x| !x.is_finite())
            .for_each(|x| *x = 0.0);
        let (mut model, mut pacer) = (RowModel::new(guess)?, Pacer::new(guess)?);
        let times = record.times.filter(|_| guess.is_continuous());
        let steps = (0..=record.rows(guess))
            .map(|row| pacer.step_to(times.and_then(|times| times.get(row).copied())));
        let steps: Vec<_> = steps.collect::<Vec<_>>().split_off(1);
        let mut rows = Vec::with_capacity(record.rows(guess) * (m + n));
        for (row, state) in states.chunks_exact(n).enumerate() {
            model.load(row as u64, steps[row]);
            let (y, u) = (
                &record.measurements[row * m..],
                &record.controls[row * p..][..p],
            );
            let later = states.get((row + 1) * n..(row + 2) * n).unwrap_or(state);
            rows.extend((0..m).map(|i| less(y[i], &model.observation, i, state)));
            rows.extend((0..n).map(|i| {
                -less(
                    less(later[i], &model.transition, i, state),
                    &model.control,
                    i,
                    u,
                )
            }));
        }
        Ok(Self { rows, steps })
    }

    /// Runs a Kalman filter with the noise of this model.
    pub fn filter(&self, model: &Model, out: &mut Innovations) -> Result<()> {
        let (n, m) = (model.states(), model.channels());
        out.errors.clear();
        out.deviations.clear();
        let discrete = model.discretize()?;
        let mut filter = Filter::new(&discrete, Dynamics::optimal(model, "a fit")?);
        let is_usual = |(row, step): &(&[f64], &Option<f64>)| {
            step.is_none() && row[..m].iter().all(|y| y.is_finite())
        };
        let mut rows = self.rows.chunks_exact(m + n).zip(&self.steps).peekable();
        while let Some((row, &step)) = rows.next() {
            if filter.step(row, step, out) {
                filter.coast(std::iter::from_fn(|| Some(rows.next_if(is_usual)?.0)), out);
            }
        }
        Ok(())
    }
}

/// `value` less row `i` of a matrix times a vector.
fn less(value: f64, matrix: &DMatrix<f64>, i: usize, vector: &[f64]) -> f64 {
    vector
        .iter()
        .enumerate()
        .fold(value, |rest, (j, x)| rest - matrix[(i, j)] * x)
}

struct Filter<'a> {
    model: &'a Model,
    dynamics: Dynamics,
    segment: Segment,
    start: ExactStart,
    /// The whitened measurements of the row in hand.
    forms: Vec<f64>,
    /// For each channel of the last row: the gain, and then the innovation's deviation.
    gains: Vec<f64>,
    earlier: Vec<f64>,
}

impl<'a> Filter<'a> {
    fn new(model: &'a Model, dynamics: Dynamics) -> Self {
        Self {
            model,
            segment: dynamics.empty(),
            start: ExactStart::new(&dynamics.empty()),
            dynamics,
            forms: Vec::new(),
            gains: Vec::new(),
            earlier: Vec::new(),
        }
    }

    /// Takes in any row, and returns whether the gains have settled.
    fn step(&mut self, row: &[f64], step: Option<f64>, out: &mut Innovations) -> bool {
        let (n, m) = (self.model.states(), self.model.channels());
        self.dynamics.load_values(row[..m].iter().copied());
        self.dynamics.vary(0, step);
        self.forms.clear();
        self.forms.extend_from_slice(self.dynamics.measurements());
        std::mem::swap(&mut self.gains, &mut self.earlier);
        self.gains.clear();
        let mut forms = self.forms.chunks_exact(n + 1).enumerate();
        for y in &row[..m] {
            let mut innovation = (f64::NAN, f64::NAN);
            if let Some((i, form)) = y.is_finite().then(|| forms.next()).flatten() {
                if self.segment.is_anchored() {
                    let predicted: f64 = self.segment.mean().zip(form).map(|(x, h)| *x * h).sum();
                    let (gain, deviation) = self.segment.observe(form);
                    self.gains.extend(gain.iter().chain([&deviation]));
                    innovation = (-form[n] - predicted, deviation);
                } else {
                    innovation = predict_exactly(&self.segment, form).unwrap_or(innovation);
                    self.segment.measure(form);
                }
                let unit = self.dynamics.whitener()[(i, i)];
                innovation = (innovation.0 * unit, innovation.1 * unit);
            }
            out.errors.push(innovation.0);
            out.deviations.push(innovation.1);
        }
        self.dynamics.advance(&mut self.segment);
        self.segment
            .mean()
            .zip(&row[m..])
            .for_each(|(mean, push)| *mean += push);
        self.start.finish_when_ripe(&mut self.segment);
        if step.is_some() {
            self.gains.clear();
        }
        let is_still = |(now, then): (&f64, &f64)| (now - then).abs() <= SETTLED * now.abs();
        [self.gains.len(), self.earlier.len()] == [m * (n + 1); 2]
            && self.gains.iter().zip(&self.earlier).all(is_still)
    }

    /// Takes in complete rows with the settled gains.
    fn coast<'r>(&mut self, rows: impl Iterator<Item = &'r [f64]>, out: &mut Innovations) {
        let (n, m) = (self.model.states(), self.model.channels());
        let (transition, factor) = (
            self.model.transition().transpose(),
            self.dynamics.whitener(),
        );
        let mut state: Vec<f64> = self.segment.mean().map(|x| *x).collect();
        let (mut moved, mut whitened) = (state.clone(), vec![0.0; m]);
        for row in rows {
            let channels = self
                .forms
                .chunks_exact(n + 1)
                .zip(self.gains.chunks_exact(n + 1));
            for (i, (form, gain)) in channels.enumerate() {
                let unit = factor[(i, i)];
                whitened[i] =
                    (row[i] - (0..i).map(|j| factor[(i, j)] * whitened[j]).sum::<f64>()) / unit;
                let error = whitened[i] - dot(&form[..n], &state);
                add_scaled(&mut state, error / gain[n], gain);
                out.errors.push(error * unit);
                out.deviations.push(gain[n] * unit);
            }
            for ((next, weights), push) in moved
                .iter_mut()
                .zip(transition.as_slice().chunks_exact(n))
                .zip(&row[m..])
            {
                *next = dot(weights, &state) + push;
            }
            std::mem::swap(&mut state, &mut moved);
        }
        self.segment
            .mean()
            .zip(state)
            .for_each(|(slot, x)| *slot = x);
    }
}

/// The error and the deviation of a whitened measurement `[h | z]`, if the samples so far
/// determine it. They may, before they determine the whole state.
fn predict_exactly(segment: &Segment, form: &[f64]) -> Option<(f64, f64)> {
    let n = segment.states();
    let mut projector = Segment::new(n, 0);
    for (j, &h) in form[..n].iter().enumerate() {
        projector.set_sensitivity(j, j, 0.0);
        projector.set_sensitivity(0, j, h);
    }
    let (mut seen, mut solver) = (segment.clone(), Solver::new(segment));
    seen.advance(&projector);
    let estimate = solver.solve(&seen)?;
    Some((
        -form[n] - estimate.state[0],
        estimate.deviations().next()?.hypot(1.0),
    ))
}
