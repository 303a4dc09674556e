//! Formulas as a graph in which each term stands once, and their symbolic derivatives.

use std::collections::HashMap;

use super::operation::Operation::{self, *};

/// The most terms in a model's formulas and their derivatives together.
pub(super) const MAX_TERMS: usize = 200_000;

/// A term, by its place in the graph. Its operands come before it.
pub(super) type Id = usize;

const ZERO: Id = 0;
const ONE: Id = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// The bits of a number.
    Number(u64),
    /// A state, or after those an input.
    Variable(usize),
    Apply(Operation, Id, Id),
}

pub(super) struct Graph {
    nodes: Vec<Node>,
    /// For each term: whether it is part of a slope that a `min` or a `max` can switch off.
    is_switched: Vec<bool>,
    known: HashMap<Node, Id>,
    is_full: bool,
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self {
            nodes: Vec::new(),
            is_switched: Vec::new(),
            known: HashMap::new(),
            is_full: false,
        };
        graph.number(0.0);
        graph.number(1.0);
        graph
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Whether it has been asked for more than [`MAX_TERMS`]. Its terms then mean nothing.
    pub fn is_full(&self) -> bool {
        self.is_full
    }

    pub fn number(&mut self, value: f64) -> Id {
        self.insert(Node::Number((value + 0.0).to_bits()))
    }

    pub fn variable(&mut self, index: usize) -> Id {
        self.insert(Node::Variable(index))
    }

    /// The value of a term that depends on nothing.
    pub fn constant(&self, term: Id) -> Option<f64> {
        match self.nodes[term] {
            Node::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn unary(&mut self, operation: Operation, a: Id) -> Id {
        self.binary(operation, a, a)
    }

    /// The term, or a simpler one of the same value.
    pub fn binary(&mut self, operation: Operation, a: Id, b: Id) -> Id {
        match (operation, self.constant(a), self.constant(b)) {
            (_, Some(a), Some(b)) => self.number(operation.apply(a, b)),
            (Add, Some(0.0), _) | (Multiply | Switch, Some(1.0), _) => b,
            (Add | Subtract, _, Some(0.0)) | (Multiply | Switch | Divide | Power, _, Some(1.0)) => {
                a
            }
            (Multiply | Switch | Divide, Some(0.0), _) | (Multiply | Switch, _, Some(0.0)) => ZERO,
            (Subtract, Some(0.0), _) => self.unary(Negate, b),
            (Power, _, Some(0.0)) => ONE,
            (Power, _, Some(0.5)) => self.unary(Sqrt, a),
            (Power, _, Some(-1.0)) => self.binary(Divide, ONE, a),
            (Power, _, Some(power @ (2.0 | 3.0 | 4.0))) => {
                let lower = self.number(power - 1.0);
                let lower = self.binary(Power, a, lower);
                self.binary(Multiply, lower, a)
            }
            (Add | Multiply | Switch | Hypot, ..) => {
                self.insert(Node::Apply(operation, a.min(b), a.max(b)))
            }
            _ => self.insert(Node::Apply(operation, a, b)),
        }
    }

    fn insert(&mut self, node: Node) -> Id {
        if let Some(&term) = self.known.get(&node) {
            return term;
        } else if self.nodes.len() == MAX_TERMS {
            self.is_full = true;
            return ONE;
        }
        self.is_switched.push(match node {
            Node::Apply(operation, a, b) => {
                operation == Below || self.is_switched[a] || self.is_switched[b]
            }
            _ => false,
        });
        self.known.insert(node, self.nodes.len());
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// For each term: whether one of these needs it.
    pub fn needed_by(&self, terms: &[Id]) -> Vec<bool> {
        let mut is_needed = vec![false; self.nodes.len()];
        terms.iter().for_each(|&term| is_needed[term] = true);
        for (term, node) in self.nodes.iter().enumerate().rev() {
            if let (true, &Node::Apply(_, a, b)) = (is_needed[term], node) {
                (is_needed[a], is_needed[b]) = (true, true);
            }
        }
        is_needed
    }

    /// The derivatives of some terms by each of the first `states` variables, column by column.
    pub fn jacobian(&mut self, terms: &[Id], states: usize) -> Vec<Id> {
        let is_needed = self.needed_by(terms);
        let needed = Vec::from_iter((0..is_needed.len()).filter(|&term| is_needed[term]));
        let (mut slopes, mut jacobian) = (vec![ZERO; is_needed.len()], Vec::new());
        for state in 0..states {
            for &term in &needed {
                slopes[term] = match self.nodes[term] {
                    Node::Variable(index) if index == state => ONE,
                    Node::Apply(operation, a, b)
                        if !self.is_full && (slopes[a], slopes[b]) != (ZERO, ZERO) =>
                    {
                        self.slope(term, operation, [a, b], [slopes[a], slopes[b]])
                    }
                    _ => ZERO,
                };
            }
            jacobian.extend(terms.iter().map(|&term| slopes[term]));
        }
        jacobian
    }

    /// The chain rule for one term, given the slopes of its operands.
    fn slope(&mut self, term: Id, operation: Operation, [a, b]: [Id; 2], [da, db]: [Id; 2]) -> Id {
        let mut sum = ZERO;
        for (side, slope) in [(Side::First, da), (Side::Second, db)] {
            if slope != ZERO {
                let partial = self.partial(term, operation, [a, b], side);
                let is_switched = self.is_switched[partial] || self.is_switched[slope];
                let product =
                    self.binary(if is_switched { Switch } else { Multiply }, partial, slope);
                sum = self.binary(Add, sum, product);
            }
        }
        sum
    }

    /// The derivative of a term by one of its operands.
    fn partial(&mut self, term: Id, operation: Operation, [a, b]: [Id; 2], side: Side) -> Id {
        /// Builds a term that is written as nested calls.
        macro_rules! term {
            ($operation:ident($($a:tt)*)($($b:tt)*)) => {{
                let (a, b) = (term!($($a)*), term!($($b)*));
                self.binary($operation, a, b)
            }};
            ($operation:ident($($a:tt)*)) => {{
                let a = term!($($a)*);
                self.unary($operation, a)
            }};
            ($number:literal) => { self.number($number) };
            ($known:ident) => { $known };
        }
        match (operation, side) {
            (Add, _) | (Subtract, Side::First) => ONE,
            (Subtract, Side::Second) | (Negate, Side::First) => term!(-1.0),
            (Multiply | Switch, Side::First) => b,
            (Multiply | Switch, Side::Second) => a,
            (Divide, Side::First) => term!(Divide(ONE)(b)),
            (Divide, Side::Second) => term!(Negate(Divide(term)(b))),
            (Power, Side::First) => term!(Multiply(b)(Power(a)(Subtract(b)(ONE)))),
            (Power, Side::Second) => term!(Switch(term)(Log(a))),
            (Atan2, Side::First) => term!(Divide(Divide(b)(Hypot(a)(b)))(Hypot(a)(b))),
            (Atan2, Side::Second) => term!(Negate(Divide(Divide(a)(Hypot(a)(b)))(Hypot(a)(b)))),
            (Hypot, Side::First) => term!(Divide(a)(term)),
            (Hypot, Side::Second) => term!(Divide(b)(term)),
            (Min, Side::First) | (Max, Side::Second) => term!(Below(a)(b)),
            (Min, Side::Second) | (Max, Side::First) => term!(Subtract(ONE)(Below(a)(b))),
            (Below, _) | (_, Side::Second) => ZERO,
            (Sin, _) => term!(Cos(a)),
            (Cos, _) => term!(Negate(Sin(a))),
            (Tan, _) => term!(Add(ONE)(Multiply(term)(term))),
            (Asin, _) => term!(Divide(ONE)(Sqrt(Subtract(ONE)(Multiply(a)(a))))),
            (Acos, _) => term!(Divide(-1.0)(Sqrt(Subtract(ONE)(Multiply(a)(a))))),
            (Atan, _) => term!(Divide(ONE)(Add(ONE)(Multiply(a)(a)))),
            (Sinh, _) => term!(Cosh(a)),
            (Cosh, _) => term!(Sinh(a)),
            (Tanh, _) => term!(Subtract(ONE)(Multiply(term)(term))),
            (Exp, _) => term,
            (Log, _) => term!(Divide(ONE)(a)),
            (Sqrt, _) => term!(Divide(0.5)(term)),
            (Abs, _) => term!(Subtract(Below(ZERO)(a))(Below(a)(ZERO))),
        }
    }
}

#[derive(Clone, Copy)]
enum Side {
    First,
    Second,
}
