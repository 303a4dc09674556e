//! The innovations of a record under trial noises.

use nalgebra::DMatrix;

use crate::linalg::{add_scaled, dot};
use crate::window::{Dynamics, ExactStart, Segment, Solver};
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
    /// The discrete `A` and `C`, with a control input for each state.
    shell: Model,
    /// Each row's measurements, and then the push that the trajectory did not follow.
    rows: Vec<f64>,
}

impl Centred {
    /// `guess` is a discrete model with no prior, and any noise.
    pub fn new(guess: &Model, record: Record<'_>) -> Result<Self> {
        let (n, m, p) = (guess.states(), guess.channels(), guess.controls());
        let mut states = record.through(Rts::new().design(guess)?.stage(), Port::OUTPUT)?;
        states
            .iter_mut()
            .filter(|x| !x.is_finite())
            .for_each(|x| *x = 0.0);
        let [a, b, c] =
            [guess.transition(), guess.control(), guess.observation()].map(DMatrix::transpose);
        let mut rows = Vec::with_capacity(record.rows(guess) * (m + n));
        for (row, state) in states.chunks_exact(n).enumerate() {
            let (y, u) = (
                &record.measurements[row * m..],
                &record.controls[row * p..][..p],
            );
            let later = states.get((row + 1) * n..(row + 2) * n).unwrap_or(state);
            rows.extend((0..m).map(|i| less(y[i], c.column(i).as_slice(), state)));
            let driven = |i: usize| dot(&b.as_slice()[i * p..][..p], u);
            rows.extend((0..n).map(|i| driven(i) - less(later[i], a.column(i).as_slice(), state)));
        }
        let shell = Model::builder(a.transpose(), c.transpose()).control(DMatrix::identity(n, n));
        Ok(Self {
            shell: shell.build()?,
            rows,
        })
    }

    /// Runs a Kalman filter with this `G Q G'` and `D R D'`.
    pub fn filter(
        &self,
        process: DMatrix<f64>,
        measurement: DMatrix<f64>,
        out: &mut Innovations,
    ) -> Result<()> {
        let model = self
            .shell
            .to_builder()
            .process_noise(process)
            .measurement_noise(measurement)
            .build()?;
        let (n, m) = (model.states(), model.channels());
        out.errors.clear();
        out.deviations.clear();
        let mut filter = Filter::new(&model)?;
        let is_complete = |row: &&[f64]| row[..m].iter().all(|y| y.is_finite());
        let mut rows = self.rows.chunks_exact(m + n).peekable();
        while let Some(row) = rows.next() {
            if filter.step(row, out) {
                filter.coast(std::iter::from_fn(|| rows.next_if(is_complete)), out);
            }
        }
        Ok(())
    }
}

/// `value - weights · state`, with the largest terms cancelled first if they come first.
fn less(value: f64, weights: &[f64], state: &[f64]) -> f64 {
    weights
        .iter()
        .zip(state)
        .fold(value, |rest, (weight, x)| rest - weight * x)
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
    fn new(model: &'a Model) -> Result<Self> {
        let dynamics = Dynamics::optimal(model, "a fit")?;
        Ok(Self {
            model,
            segment: dynamics.empty(),
            start: ExactStart::new(&dynamics.empty()),
            dynamics,
            forms: Vec::new(),
            gains: Vec::new(),
            earlier: Vec::new(),
        })
    }

    /// Takes in any row, and returns whether the gains have settled.
    fn step(&mut self, row: &[f64], out: &mut Innovations) -> bool {
        let (n, m) = (self.model.states(), self.model.channels());
        self.dynamics.load_values(row.iter().copied());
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
        self.start.finish_when_ripe(&mut self.segment);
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
