//! Estimates from incomplete windows, four at a time in the lanes of a vector.
//!
//! A window is cut at a pivot, as that of a [`SlidingSegment`](crate::sqrt::SlidingSegment) is. The samples
//! from the pivot on are a Kalman filter from the unknown state there. So are those before it, in reversed
//! time. Each takes one step a row, with its covariance and its information in factors that need no roots.
//!
//! It needs an `A` that can be inverted. It refuses any row whose
//! pivots show that digits were lost, and the square-root engine then solves that row.

mod algebra;
mod chains;
mod joins;
mod leap;
mod likelihood;
mod rts;
mod steps;
mod table;
mod uneven;
mod windows;

pub(crate) use likelihood::Likelihoods;
pub(crate) use rts::RtsGains;
pub(crate) use steps::{LaneModel, StepLanes};
pub(crate) use uneven::UnevenSteps;
pub(crate) use windows::{Past, Solved, WindowSolver};

/// Calls a function whose constant parameter is the number of states if that is a usual one, or else 0.
macro_rules! lane_sized {
    ($size:expr, $function:ident($($argument:expr),*)) => {
        match crate::math::vector::quad_size($size) {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            4 => $function::<4>($($argument),*),
            _ => $function::<0>($($argument),*),
        }
    };
}

pub(crate) use lane_sized;
