//! The operations that formulas are made of, and their values.

/// An operation on two numbers. One that takes a single number ignores the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Negate,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Atan2,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Sqrt,
    Hypot,
    Abs,
    Min,
    Max,
    /// 1 if the first is below the second, and otherwise 0. Only derivatives have it.
    Below,
    /// A product that is 0 if either factor is, even where the other is infinite. So `sqrt(max(x, 0))` has the
    /// slope 0 below zero.
    Switch,
}

/// How many arguments a function takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arity {
    One,
    Two,
    TwoOrMore,
}

pub(super) const FUNCTIONS: [(&str, Operation, Arity); 17] = [
    ("sin", Operation::Sin, Arity::One),
    ("cos", Operation::Cos, Arity::One),
    ("tan", Operation::Tan, Arity::One),
    ("asin", Operation::Asin, Arity::One),
    ("acos", Operation::Acos, Arity::One),
    ("atan", Operation::Atan, Arity::One),
    ("atan2", Operation::Atan2, Arity::Two),
    ("sinh", Operation::Sinh, Arity::One),
    ("cosh", Operation::Cosh, Arity::One),
    ("tanh", Operation::Tanh, Arity::One),
    ("exp", Operation::Exp, Arity::One),
    ("log", Operation::Log, Arity::One),
    ("sqrt", Operation::Sqrt, Arity::One),
    ("hypot", Operation::Hypot, Arity::TwoOrMore),
    ("abs", Operation::Abs, Arity::One),
    ("min", Operation::Min, Arity::TwoOrMore),
    ("max", Operation::Max, Arity::TwoOrMore),
];

impl Operation {
    /// Outside its domain it is NaN or infinite, and `min` and `max` hide no NaN.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Negate => -a,
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Atan2 => a.atan2(b),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sqrt => a.sqrt(),
            Self::Hypot => match a * a + b * b {
                square @ 1e-280..1e280 => square.sqrt(),
                _ => a.hypot(b),
            },
            Self::Abs => a.abs(),
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Below => f64::from(a < b),
            Self::Switch if a == 0.0 || b == 0.0 => 0.0,
            Self::Switch => a * b,
        }
    }
}
