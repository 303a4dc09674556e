//! The list of kinds. A new one needs its own file and a line here.

use super::entry::Entry;
use crate::{metric, source};

pub(super) const ESTIMATORS: &[Entry] = &[
    Entry::of::<crate::Mvf>("The best linear unbiased estimate from a window"),
    Entry::of::<crate::Fms>("A Kalman filter over a window, started from the window before it"),
    Entry::of::<crate::Ufir>("The least-squares fit to a window, with no Q or R"),
    Entry::of::<crate::Kalman>("The Kalman filter, predictor or fixed-lag smoother"),
    Entry::of::<crate::Rts>("The best estimate from the whole record"),
    Entry::of::<crate::Guarded>("A Kalman filter that restarts from an FIR estimate"),
    Entry::of::<crate::Ekf>("The extended Kalman filter, for equations"),
    Entry::of::<crate::Ukf>("The unscented Kalman filter, for equations"),
    Entry::of::<crate::Mhe>("The most likely state given a window, for equations"),
    Entry::of::<crate::Sslms>("State-space LMS"),
    Entry::of::<crate::Ssnlms>("Normalised state-space LMS"),
    Entry::of::<crate::Sslmswam>("State-space LMS that adapts its step size"),
    Entry::of::<crate::Ssrls>("State-space RLS"),
    Entry::of::<crate::Ssrlswam>("State-space RLS that adapts its forgetting factor"),
    Entry::of::<crate::Lms>("Transversal LMS"),
    Entry::of::<crate::Nlms>("Transversal normalised LMS"),
    Entry::of::<crate::Rls>("Transversal RLS"),
    Entry::of::<crate::Residuals>("Q and R from the residuals of recent windows"),
    Entry::of::<crate::Akf>("A Kalman filter that adapts its own Q and R"),
    Entry::of::<crate::Rhlse>("A noise covariance from covariances seen through a gain"),
];

/// Every kind of stage, by group.
pub(super) const GROUPS: [(&str, &[Entry]); 6] = [
    ("Estimators", ESTIMATORS),
    (
        "Noise",
        &[
            Entry::of::<source::Gaussian>("Gaussian noise with any covariance"),
            Entry::of::<source::Uniform>("Uniform noise"),
            Entry::of::<source::ComplexGaussian>("Circular complex Gaussian noise"),
            Entry::of::<source::Autoregressive>("Coloured Gaussian noise"),
            Entry::of::<source::Impulsive>("Rare Gaussian impulses"),
        ],
    ),
    (
        "Plants and signals",
        &[
            Entry::of::<source::Plant>("A model, with control inputs and temporary faults"),
            Entry::of::<source::VanDerPol>("The Van der Pol oscillator"),
            Entry::of::<source::Tone>("A real or complex tone"),
            Entry::of::<source::Chirp>("A tone whose frequency changes at a constant rate"),
            Entry::of::<source::Sequence>("Given rows, once or repeated"),
            Entry::of::<source::Clock>("The time of each row"),
        ],
    ),
    (
        "Metrics",
        &[
            Entry::of::<metric::Difference>("The input less the truth"),
            Entry::of::<metric::Bias>("The mean error"),
            Entry::of::<metric::Mse>("The mean squared error"),
            Entry::of::<metric::Rmse>("The root of the mean squared error"),
            Entry::of::<metric::Peak>("The largest size of the error"),
            Entry::of::<metric::Recovery>("The rows after a fault until the error stays small"),
            Entry::of::<metric::Nees>("The normalised squared error, with its chi-square bounds"),
            Entry::of::<metric::Nis>(
                "The normalised squared innovation, with its chi-square bounds",
            ),
            Entry::of::<metric::Norms>("Five norms of the error of a matrix"),
        ],
    ),
    (
        "Carriers",
        &[
            Entry::of::<crate::Mix>("Moves a frequency to zero"),
            Entry::of::<crate::Power>("Raises I and Q to a power"),
            Entry::of::<crate::Phase>("The unwrapped phase of I and Q, in turns"),
        ],
    ),
    (
        "Plumbing",
        &[
            Entry::of::<crate::Add>("The sum of two streams"),
            Entry::of::<crate::Select>("Some columns of a stream"),
        ],
    ),
];
