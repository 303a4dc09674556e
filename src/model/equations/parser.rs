//! Reads a formula into a graph, by recursive descent.
//!
//! ```text
//! sum     = product {("+" | "-") product}
//! product = signed {("*" | "/") signed}
//! signed  = ("+" | "-") signed | atom ["^" signed]
//! atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
//! ```

use std::collections::HashMap;

use super::graph::{Graph, Id};
use super::operation::{Arity, FUNCTIONS, Operation};
use crate::Error;
use crate::base::error::counted;

/// The most characters in a formula and in a name, and the deepest nesting of brackets, signs and powers.
const MAX_LENGTH: usize = 10_000;
pub(super) const MAX_NAME: usize = 100;
const MAX_DEPTH: usize = 100;

/// What is wrong with a formula, and at which of its bytes.
pub(super) struct Mistake(pub usize, pub String);

type Parsed = Result<Id, Mistake>;

/// The names that a formula may use, and those that are defined only further down.
#[derive(Default)]
pub(super) struct Scope<'a> {
    pub known: HashMap<&'a str, Id>,
    pub later: &'a [(String, String)],
}

pub(super) fn is_name(text: &str) -> bool {
    text.starts_with(starts_name)
        && text.chars().all(continues_name)
        && text.chars().count() <= MAX_NAME
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    starts_name(c) || c.is_ascii_digit()
}

pub(super) fn parse(text: &str, scope: &Scope<'_>, graph: &mut Graph) -> Parsed {
    if let Some((at, _)) = text.char_indices().nth(MAX_LENGTH) {
        let problem = format!(
            "it is above the limit of {MAX_LENGTH} characters; name parts of it in [define]"
        );
        return Err(Mistake(at, problem));
    }
    let mut parser = Parser {
        text,
        at: 0,
        depth: 0,
        scope,
        graph,
    };
    let term = parser.sum()?;
    match parser.peek() {
        None => Ok(term),
        Some(')') => Err(Mistake(parser.at, "this `)` closes no bracket".into())),
        Some(_) => Err(parser.unexpected("an operator")),
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    scope: &'a Scope<'a>,
    graph: &'a mut Graph,
}

impl<'a> Parser<'a> {
    /// The next character that is not a blank.
    fn peek(&mut self) -> Option<char> {
        self.take_while(char::is_whitespace);
        self.text[self.at..].chars().next()
    }

    fn take(&mut self, wanted: char) -> bool {
        let is_next = self.peek() == Some(wanted);
        self.at += usize::from(is_next);
        is_next
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = &self.text[self.at..];
        let taken = &rest[..rest.find(|c| !belongs(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn unexpected(&mut self, wanted: &str) -> Mistake {
        let problem = match self.peek() {
            None => format!("it ends where {wanted} should come"),
            Some('*') if self.text[..self.at].ends_with('*') => {
                "a power is written with `^`".into()
            }
            Some(c) if continues_name(c) || c == '(' => {
                format!("{wanted} is missing before `{c}`; a product needs `*`")
            }
            Some(c) if c.is_ascii_graphic() => format!("`{c}` stands where {wanted} should"),
            Some(c) => format!(
                "`{}` (U+{:04X}) stands where {wanted} should",
                c.escape_debug(),
                u32::from(c)
            ),
        };
        Mistake(self.at, problem)
    }

    fn sum(&mut self) -> Parsed {
        self.chain(
            [('+', Operation::Add), ('-', Operation::Subtract)],
            Self::product,
        )
    }

    fn product(&mut self) -> Parsed {
        self.chain(
            [('*', Operation::Multiply), ('/', Operation::Divide)],
            Self::signed,
        )
    }

    /// Operands with these operators between them, from the left.
    fn chain(
        &mut self,
        operators: [(char, Operation); 2],
        operand: fn(&mut Self) -> Parsed,
    ) -> Parsed {
        let mut term = operand(self)?;
        while let Some((_, operation)) = operators.into_iter().find(|&(sign, _)| self.take(sign)) {
            let at = self.at - 1;
            let right = operand(self)?;
            term = self.apply(at, operation, term, right)?;
        }
        Ok(term)
    }

    fn signed(&mut self) -> Parsed {
        self.depth += 1;
        let term = if self.depth > MAX_DEPTH {
            let problem = format!(
                "it is nested deeper than the limit of {MAX_DEPTH}; name parts of it in [define]"
            );
            return Err(Mistake(self.at, problem));
        } else if self.take('+') {
            self.signed()?
        } else if self.take('-') {
            let term = self.signed()?;
            self.graph.unary(Operation::Negate, term)
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(term)
    }

    fn power(&mut self) -> Parsed {
        let base = self.atom()?;
        if !self.take('^') {
            return Ok(base);
        }
        let at = self.at - 1;
        let exponent = self.signed()?;
        self.apply(at, Operation::Power, base, exponent)
    }

    fn atom(&mut self) -> Parsed {
        let (next, start) = (self.peek(), self.at);
        match next {
            Some('(') => match self.arguments()?[..] {
                [term] => Ok(term),
                _ => Err(Mistake(
                    start,
                    "these brackets hold a comma, but follow no function".into(),
                )),
            },
            Some('0'..='9' | '.') => self.number(),
            Some(c) if starts_name(c) => {
                let name = self.take_while(continues_name);
                if !is_name(name) {
                    Err(Mistake(
                        start,
                        format!("this name is above the limit of {MAX_NAME} characters"),
                    ))
                } else if self.peek() == Some('(') {
                    self.call(start, name)
                } else {
                    self.name(start, name)
                }
            }
            _ => Err(self.unexpected("a number, a name or `(`")),
        }
    }

    fn number(&mut self) -> Parsed {
        let start = self.at;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.text[self.at..].strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                self.at = self.text.len() - digits.len();
                self.take_while(|c| c.is_ascii_digit());
            }
        }
        let text = &self.text[start..self.at];
        match text.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(self.graph.number(value)),
            _ => Err(Mistake(
                start,
                format!("`{text:.40}` is not a finite number"),
            )),
        }
    }

    fn name(&mut self, at: usize, name: &str) -> Parsed {
        let problem = if let Some(&term) = self.scope.known.get(name) {
            return Ok(term);
        } else if name == "pi" {
            return Ok(self.graph.number(std::f64::consts::PI));
        } else if self.scope.later.iter().any(|(later, _)| later == name) {
            format!("`{name}` is not defined yet; a definition can use only those above it")
        } else if FUNCTIONS.iter().any(|(function, ..)| *function == name) {
            format!("`{name}` is a function, and needs its arguments in brackets")
        } else {
            let mut names = Vec::from_iter(self.scope.known.keys().copied().chain(["pi"]));
            names.sort_unstable();
            Error::unknown("name", name, &names).to_string()
        };
        Err(Mistake(at, problem))
    }

    fn call(&mut self, at: usize, name: &str) -> Parsed {
        let Some(&(_, operation, arity)) = FUNCTIONS.iter().find(|(own, ..)| *own == name) else {
            return Err(Mistake(
                at,
                match self.scope.known.contains_key(name) {
                    true => format!("`{name}` is not a function; a product needs `*`"),
                    false => Error::unknown("function", name, &FUNCTIONS.map(|(name, ..)| name))
                        .to_string(),
                },
            ));
        };
        let arguments = self.arguments()?;
        let wanted = match (arity, &arguments[..]) {
            (Arity::One, &[only]) => return self.apply(at, operation, only, only),
            (Arity::Two, &[a, b]) => return self.apply(at, operation, a, b),
            (Arity::TwoOrMore, [first, rest @ ..]) if !rest.is_empty() => {
                return rest
                    .iter()
                    .try_fold(*first, |term, &next| self.apply(at, operation, term, next));
            }
            (Arity::One, _) => "one",
            (Arity::Two, _) => "two",
            (Arity::TwoOrMore, _) => "two or more",
        };
        Err(Mistake(
            at,
            format!(
                "`{name}` has {}, but takes {wanted}",
                counted(arguments.len(), "argument")
            ),
        ))
    }

    /// What stands in the brackets that come next.
    fn arguments(&mut self) -> Result<Vec<Id>, Mistake> {
        let opening = self.at;
        self.take('(');
        let mut terms = vec![self.sum()?];
        while self.take(',') {
            terms.push(self.sum()?);
        }
        match (self.take(')'), self.peek()) {
            (true, _) => Ok(terms),
            (false, None) => Err(Mistake(opening, "this `(` is never closed".into())),
            (false, Some(_)) => Err(self.unexpected("an operator or `)`")),
        }
    }

    /// Refuses what has no value whatever the state.
    fn apply(&mut self, at: usize, operation: Operation, a: Id, b: Id) -> Parsed {
        if operation == Operation::Divide && self.graph.constant(b) == Some(0.0) {
            return Err(Mistake(at, "this divides by zero".into()));
        }
        let term = self.graph.binary(operation, a, b);
        match self.graph.constant(term) {
            Some(value) if !value.is_finite() => {
                Err(Mistake(at, format!("this is {value} for every state")))
            }
            _ => Ok(term),
        }
    }
}
