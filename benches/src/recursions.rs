//! The Kalman filter beside `adskalman`, and SSLMS beside a plain loop.

use std::hint::black_box;

use adskalman::{
    CovarianceUpdateMethod, KalmanFilterNoControl, ObservationModel, StateAndCovariance,
    TransitionModelLinearNoControl,
};
use anyhow::{Context, Result};
use recede::nalgebra::{Const, DMatrix, DimMin, SMatrix, SVector};
use recede::{AdaptiveDesign, Filter, Model, Stage};

use crate::ours::{CHUNK, design, noise, with_gaps, work};
use crate::race::{Runner, agree, per_cpu_second, race};

fn fixed<const R: usize, const C: usize>(matrix: &DMatrix<f64>) -> SMatrix<f64, R, C> {
    black_box(SMatrix::from_column_slice(matrix.as_slice()))
}

/// A matrix, its transpose, and the noise that goes with it.
struct Half<const R: usize, const C: usize>(
    SMatrix<f64, R, C>,
    SMatrix<f64, C, R>,
    SMatrix<f64, R, R>,
);

impl<const R: usize, const C: usize> Half<R, C> {
    fn new(
        matrix: &DMatrix<f64>,
        gain: &DMatrix<f64>,
        noise: Option<&DMatrix<f64>>,
    ) -> Result<Self> {
        let noise = gain * noise.context("the model has no noise")? * gain.transpose();
        Ok(Self(
            fixed(matrix),
            fixed(&matrix.transpose()),
            fixed(&noise),
        ))
    }
}

#[allow(non_snake_case, reason = "the peer names these")]
impl<const N: usize> TransitionModelLinearNoControl<f64, Const<N>> for Half<N, N> {
    fn F(&self) -> &SMatrix<f64, N, N> {
        &self.0
    }

    fn FT(&self) -> &SMatrix<f64, N, N> {
        &self.1
    }

    fn Q(&self) -> &SMatrix<f64, N, N> {
        &self.2
    }
}

impl<const M: usize, const N: usize> ObservationModel<f64, Const<N>, Const<M>> for Half<M, N>
where
    Const<M>: DimMin<Const<M>, Output = Const<M>>,
{
    fn H(&self) -> &SMatrix<f64, M, N> {
        &self.0
    }

    fn HT(&self) -> &SMatrix<f64, N, M> {
        &self.1
    }

    fn R(&self) -> &SMatrix<f64, M, M> {
        &self.2
    }
}

/// How our side is run.
#[derive(Clone, Copy, PartialEq)]
pub enum Ours {
    Stage,
    StageWithGaps,
    /// A call of `predict` and one of `update` for each sample.
    ByHand,
}

/// The model as the peer takes it.
fn halves<const N: usize, const M: usize>(model: &str) -> Result<(Half<N, N>, Half<M, N>)> {
    let model = model.parse::<Model>()?.discretize()?;
    Ok((
        Half::new(
            model.transition(),
            model.process_gain(),
            model.process_noise(),
        )?,
        Half::new(
            model.observation(),
            model.measurement_gain(),
            model.measurement_noise(),
        )?,
    ))
}

/// The peer has fixed sizes, and the cheapest of its updates that keeps the covariance symmetric. Its states follow.
pub fn their_filter<const N: usize, const M: usize>(
    model: &str,
    samples: Vec<f64>,
) -> Result<(Runner, Vec<f64>)>
where
    Const<M>: DimMin<Const<M>, Output = Const<M>>,
{
    let ((motion, sensor), ours) = (
        halves::<N, M>(model)?,
        design(model, "kalman")?.stage().run(&samples)?,
    );
    let mut estimate = StateAndCovariance::new(SVector::<f64, N>::zeros(), SMatrix::identity());
    let mut run = move |states: &mut [f64]| {
        let filter = KalmanFilterNoControl::new(&motion, &sensor);
        for (frame, state) in samples.chunks_exact(M).zip(states.chunks_exact_mut(N)) {
            let method = CovarianceUpdateMethod::OptimalKalmanForcedSymmetric;
            estimate =
                filter.step_with_options(&estimate, &SVector::from_column_slice(frame), method)?;
            state.copy_from_slice(estimate.state().as_slice());
        }
        Ok(CHUNK)
    };
    let mut states = vec![0.0; N * CHUNK];
    run(&mut states)?;
    // Once the different starts are forgotten.
    agree(&ours[N * 500..], &states[N * 500..], 1e-10)?;
    let first = states.clone();
    Ok((per_cpu_second(move || run(black_box(&mut states))), first))
}

pub fn their_smoother(model: &str, samples: Vec<f64>) -> Result<Runner> {
    let ((motion, sensor), ours) = (
        halves::<3, 1>(model)?,
        design(model, "rts")?.stage().run(&samples)?,
    );
    let (frames, prior) = (
        Vec::from_iter(samples.into_iter().map(|y| SVector::from([y]))),
        StateAndCovariance::new(SVector::zeros(), SMatrix::identity()),
    );
    let run = move || KalmanFilterNoControl::new(&motion, &sensor).smooth(&prior, &frames);
    let states = Vec::from_iter(run()?.iter().flat_map(|row| row.state().data.0[0]));
    agree(&ours[3 * 500..], &states[3 * 500..], 1e-10)?;
    Ok(per_cpu_second(move || Ok(black_box(run()?).len())))
}

pub fn kalman<const N: usize, const M: usize>(model: &str, how: Ours) -> Result<[f64; 2]>
where
    Const<M>: DimMin<Const<M>, Output = Const<M>>,
{
    let input = if how == Ours::StageWithGaps {
        with_gaps(noise(M * CHUNK, 1)?)?
    } else {
        noise(M * CHUNK, 1)?
    };
    let (theirs, states) = their_filter::<N, M>(model, input.clone())?;
    let ours = match how {
        Ours::ByHand => by_hand::<M>(&model.parse::<Model>()?.discretize()?, input, &states)?,
        _ => per_cpu_second(work(&design(model, "kalman")?, input)),
    };
    race(ours, theirs)
}

fn by_hand<const M: usize>(model: &Model, input: Vec<f64>, theirs: &[f64]) -> Result<Runner> {
    let (n, mut filter, mut states) = (model.states(), Filter::new(model)?, theirs.to_vec());
    let mut run = move |states: &mut [f64]| {
        for (frame, state) in input.chunks_exact(M).zip(states.chunks_exact_mut(n)) {
            filter.predict()?;
            filter.update(&SVector::<f64, M>::from_column_slice(frame))?;
            filter
                .state()
                .inspect(|ours| state.copy_from_slice(ours.as_slice()));
        }
        Ok(CHUNK)
    };
    states.fill(f64::NAN);
    run(&mut states)?;
    agree(&states[n * 500..], &theirs[n * 500..], 1e-10)?;
    Ok(per_cpu_second(move || run(black_box(&mut states))))
}

pub fn sslms() -> Result<[f64; 2]> {
    let (ours, input) = (
        design("polynomial:order=2", "sslms:mu=0.1")?,
        noise::<f64>(CHUNK, 1)?,
    );
    let model = "polynomial:order=2".parse::<Model>()?.discretize()?;
    let gain = fixed::<3, 1>(
        &ours
            .downcast()
            .and_then(AdaptiveDesign::gains)
            .context("sslms has a gain")?,
    );
    let (a, c) = (
        fixed::<3, 3>(model.transition()),
        fixed::<1, 3>(model.observation()),
    );
    let (samples, mut last) = (input.clone(), SVector::<f64, 3>::zeros());
    let mut run = move |states: &mut [f64]| {
        let mut x = last;
        for (y, state) in samples.iter().zip(states.chunks_exact_mut(3)) {
            x = a * x;
            x += gain * (y - (c * x)[0]);
            state.copy_from_slice(x.as_slice());
        }
        last = x;
        Ok(CHUNK)
    };
    let mut states = vec![0.0; 3 * CHUNK];
    run(&mut states)?;
    agree(&ours.stage().run(&input)?, &states, 1e-12)?;
    race(
        per_cpu_second(work(&ours, input)),
        per_cpu_second(move || run(black_box(&mut states))),
    )
}
