//! Equations as Rust closures. Each is called once, on terms that write down what is done to them.

use std::cell::RefCell;
use std::fmt;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::Formulas;
use crate::{Model, ModelBuilder};

/// The name and the formula of each term.
type Definitions = RefCell<Vec<(String, String)>>;

/// A state, an input, or a formula of them, in the closures of [`Model::from_closures`].
///
/// It has the arithmetic and the functions of `f64`, and mixes with numbers. It has no value, so a closure cannot
/// branch on it: use [`min`](Self::min), [`max`](Self::max) and [`abs`](Self::abs).
#[derive(Clone, Copy, Debug)]
pub struct Term<'a>(Form<'a>);

#[derive(Clone, Copy, Debug)]
enum Form<'a> {
    Number(f64),
    Named(&'a str, &'a Definitions),
    Defined(usize, &'a Definitions),
}

impl Model {
    /// A nonlinear model from closures, which are differentiated and compiled as the formulas of a file are.
    ///
    /// It takes the names of the states, the inputs, the channels, and those among them that are angles. Each closure
    /// takes the states and the inputs. `dynamics` gives the next states, or their derivatives if the model is then made
    /// [`continuous`](ModelBuilder::continuous).
    ///
    /// ```
    /// use recede::{Ekf, Model, Stage};
    ///
    /// let pendulum = Model::from_closures(
    ///     (["angle", "rate"], [], ["side"]),
    ///     &["angle"],
    ///     |[angle, rate], []| [rate, -9.81 * angle.sin()],
    ///     |[angle, _], []| [angle.sin()],
    /// );
    /// let model = pendulum.continuous().step(0.01).process_noise(1e-4).measurement_noise(0.01).initial_covariance(0.01).build()?;
    /// let rows: Vec<f64> = Ekf::new().design(&model)?.stage().run(&[0.2])?;
    /// assert!((rows[0] - 0.1).abs() < 1e-12);
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn from_closures<const N: usize, const P: usize, const M: usize>(
        (states, inputs, channels): ([&str; N], [&str; P], [&str; M]),
        angles: &[&str],
        dynamics: impl for<'a> FnOnce([Term<'a>; N], [Term<'a>; P]) -> [Term<'a>; N],
        measurements: impl for<'a> FnOnce([Term<'a>; N], [Term<'a>; P]) -> [Term<'a>; M],
    ) -> ModelBuilder {
        let definitions = Definitions::default();
        let named = |name| Term(Form::Named(name, &definitions));
        let (x, u) = (states.map(named), inputs.map(named));
        let table = |names: &[&str], terms: &[Term<'_>]| {
            names
                .iter()
                .zip(terms)
                .map(|(name, term)| (name.to_string(), term.to_string()))
                .collect()
        };
        let formulas = Formulas {
            dynamics: table(&states, &dynamics(x, u)),
            measurements: table(&channels, &measurements(x, u)),
            inputs: inputs.map(String::from).into(),
            angles: angles.iter().map(|&name| name.into()).collect(),
            parameters: Vec::new(),
            define: definitions.take(),
        };
        formulas
            .compile()
            .map_or_else(ModelBuilder::refused, |equations| equations.builder())
    }
}

/// Writes what stands for it in a formula.
impl fmt::Display for Term<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Form::Number(value) => write!(f, "({value:?})"),
            Form::Named(name, _) => f.write_str(name),
            Form::Defined(number, _) => write!(f, "_term{number}"),
        }
    }
}

impl From<f64> for Term<'_> {
    fn from(value: f64) -> Self {
        Self(Form::Number(value))
    }
}

impl<'a> Term<'a> {
    /// The term with this formula of itself and another, or if both are numbers, the `value` of those.
    fn define(self, other: Self, formula: String, value: fn(f64, f64) -> f64) -> Self {
        match (self.0, other.0) {
            (Form::Number(a), Form::Number(b)) => value(a, b).into(),
            (Form::Named(_, all) | Form::Defined(_, all), _)
            | (_, Form::Named(_, all) | Form::Defined(_, all)) => {
                let term = Self(Form::Defined(all.borrow().len(), all));
                all.borrow_mut().push((term.to_string(), formula));
                term
            }
        }
    }

    /// As [`f64::powf`].
    pub fn powf(self, exponent: impl Into<Self>) -> Self {
        let exponent = exponent.into();
        self.define(exponent, format!("{self}^{exponent}"), f64::powf)
    }

    /// As [`f64::powi`].
    pub fn powi(self, exponent: i32) -> Self {
        self.powf(f64::from(exponent))
    }

    /// As [`f64::ln`].
    pub fn ln(self) -> Self {
        self.define(self, format!("log({self})"), |a, _| a.ln())
    }
}

macro_rules! functions {
    ($($unary:ident)*; $($binary:ident)*) => {
        impl Term<'_> {$(
            #[doc = concat!("As [`f64::", stringify!($unary), "`].")]
            pub fn $unary(self) -> Self {
                self.define(self, format!("{}({self})", stringify!($unary)), |a, _| a.$unary())
            }
        )* $(
            #[doc = concat!("As [`f64::", stringify!($binary), "`].")]
            pub fn $binary(self, other: impl Into<Self>) -> Self {
                let other = other.into();
                self.define(other, format!("{}({self}, {other})", stringify!($binary)), f64::$binary)
            }
        )*}
    };
}

functions!(sin cos tan asin acos atan sinh cosh tanh exp sqrt abs; atan2 hypot min max);

macro_rules! operators {
    ($($name:ident $method:ident $sign:tt),*) => {$(
        impl<T: Into<Self>> $name<T> for Term<'_> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                let other = other.into();
                self.define(other, format!("{self} {} {other}", stringify!($sign)), f64::$method)
            }
        }

        impl<'a> $name<Term<'a>> for f64 {
            type Output = Term<'a>;

            fn $method(self, other: Term<'a>) -> Term<'a> {
                Term::from(self) $sign other
            }
        }
    )*};
}

operators!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Neg for Term<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.define(self, format!("-{self}"), |a, _| -a)
    }
}
