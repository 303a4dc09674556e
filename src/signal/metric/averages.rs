//! Bias, mean square and peak of an error, over all rows or over a window.

use serde::{Deserialize, Serialize};

use super::{errors, length, ports};
use crate::math::sliding::SlidingSum;
use crate::signal::plumbing::{Rowwise, one, rowwise};
use crate::stage::{kind_without_model, setters};
use crate::{Design, Result};

#[derive(Clone, Debug)]
struct Average {
    /// The terms of each value, and then whether it was there.
    sums: SlidingSum,
    term: fn(f64) -> f64,
    finish: fn(f64) -> f64,
}

impl Rowwise for Average {
    fn footprint(&self) -> u64 {
        self.sums.footprint()
    }

    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let (width, errors) = (outputs.len(), errors(inputs, outputs.len()));
        let terms = errors.clone().map(|error| {
            if error.is_nan() {
                0.0
            } else {
                (self.term)(error)
            }
        });
        self.sums
            .push(terms.chain(errors.map(|error| f64::from(!error.is_nan()))));
        for (i, value) in outputs.iter_mut().enumerate() {
            *value = (self.finish)(self.sums.total(i) / self.sums.total(width + i));
        }
    }

    fn reset(&mut self) {
        self.sums.reset();
    }
}

macro_rules! average {
    ($kind:ident, $name:literal, $what:literal, $example:literal, $sums:path, $term:expr, $finish:expr) => {
        #[doc = concat!("`", $name, "`: ", $what, ".")]
        ///
        /// ```
        #[doc = concat!("use recede::{Stage, metric::", stringify!($kind), "};")]
        ///
        #[doc = concat!("let mut metric = ", stringify!($kind), "::new(1).window(2).design()?.stage();")]
        #[doc = concat!("assert_eq!(metric.run(&[1.0, -7.0, 17.0])?, ", $example, ");")]
        /// # Ok::<(), recede::Error>(())
        /// ```
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $kind {
            window: Option<usize>,
            #[serde(default = "one")]
            width: usize,
        }

        impl $kind {
            /// For frames of so many values, over every row so far.
            pub fn new(width: usize) -> Self {
                Self { window: None, width }
            }

            setters! {
                /// Uses only so many of the last rows.
                window: usize,
            }

            /// Checks the settings.
            pub fn design(&self) -> Result<Design> {
                let (ports, width) = (ports(self.width)?, 2 * self.width);
                let sums = $sums(length(self.window, width)?, width);
                Ok(rowwise(ports, Average { sums, term: $term, finish: $finish }))
            }
        }

        kind_without_model!($kind, $name, "window=100", Width);
    };
}

average!(
    Bias,
    "bias",
    "the mean error",
    "[1.0, -3.0, 5.0]",
    SlidingSum::new,
    |e| e,
    |mean| mean
);
average!(
    Mse,
    "mse",
    "the mean squared error",
    "[1.0, 25.0, 169.0]",
    SlidingSum::new,
    |e| e * e,
    |mean| mean
);
average!(
    Rmse,
    "rmse",
    "the root of the mean squared error",
    "[1.0, 5.0, 13.0]",
    SlidingSum::new,
    |e| e * e,
    f64::sqrt
);
average!(
    Peak,
    "peak",
    "the largest size of the error",
    "[1.0, 7.0, 17.0]",
    SlidingSum::of_peaks,
    f64::abs,
    |peak| peak
);
