//! A vector of formulas and its Jacobian, compiled to a flat list of operations on registers.

use std::sync::Arc;

use super::graph::{Graph, Id, Node};
use super::operation::Operation;

/// The registers of its two operands, and that of its result.
#[derive(Clone, Copy, Debug)]
struct Instruction(Operation, [u32; 3]);

/// A function of the state and the inputs. Clones share the program, and have registers of their own.
#[derive(Clone, Debug)]
pub(crate) struct Tape {
    program: Arc<Program>,
    /// The states, the inputs, and then the numbers and the results.
    registers: Vec<f64>,
}

#[derive(Debug)]
struct Program {
    /// Those that the values need come first, so many of them.
    instructions: Vec<Instruction>,
    for_values: usize,
    values: Vec<u32>,
    jacobian: Vec<u32>,
    is_affine: bool,
    uses_inputs: bool,
}

impl Tape {
    pub(super) fn new(graph: &mut Graph, values: &[Id], states: usize, inputs: usize) -> Self {
        let jacobian = graph.jacobian(values, states);
        let (mut registers, mut instructions) = (vec![0.0; states + inputs], Vec::new());
        let (mut places, mut uses_inputs) = (vec![None::<u32>; graph.nodes().len()], false);
        let [for_values, _] = [values, &jacobian].map(|terms| {
            let is_needed = graph.needed_by(terms);
            for (term, &node) in graph.nodes().iter().enumerate() {
                if !is_needed[term] || places[term].is_some() {
                    continue;
                }
                let next = registers.len() as u32;
                places[term] = Some(match node {
                    Node::Variable(index) => {
                        uses_inputs |= index >= states;
                        index as u32
                    }
                    Node::Number(bits) => {
                        registers.push(f64::from_bits(bits));
                        next
                    }
                    Node::Apply(operation, a, b) => {
                        let [a, b] = [a, b].map(|operand| places[operand].unwrap_or_default());
                        instructions.push(Instruction(operation, [a, b, next]));
                        registers.push(0.0);
                        next
                    }
                });
            }
            instructions.len()
        });
        let placed = |terms: &[Id]| terms.iter().filter_map(|&term| places[term]).collect();
        let program = Program {
            instructions,
            for_values,
            values: placed(values),
            is_affine: jacobian.iter().all(|&term| graph.constant(term).is_some()),
            jacobian: placed(&jacobian),
            uses_inputs,
        };
        Self {
            program: Arc::new(program),
            registers,
        }
    }

    /// Whether its Jacobian is the same everywhere.
    pub fn is_affine(&self) -> bool {
        self.program.is_affine
    }

    pub fn uses_inputs(&self) -> bool {
        self.program.uses_inputs
    }

    #[inline]
    pub fn evaluate(&mut self, state: &[f64], inputs: &[f64], values: &mut [f64]) {
        self.run(state, inputs, self.program.for_values);
        gather(&self.registers, &self.program.values, values);
    }

    /// The same with the Jacobian, column by column.
    #[inline]
    pub fn linearise(
        &mut self,
        state: &[f64],
        inputs: &[f64],
        values: &mut [f64],
        jacobian: &mut [f64],
    ) {
        self.run(state, inputs, self.program.instructions.len());
        gather(&self.registers, &self.program.values, values);
        gather(&self.registers, &self.program.jacobian, jacobian);
    }

    #[inline]
    fn run(&mut self, state: &[f64], inputs: &[f64], count: usize) {
        let registers = &mut self.registers[..];
        registers[..state.len()].copy_from_slice(state);
        for (register, input) in registers[state.len()..].iter_mut().zip(inputs) {
            *register = *input;
        }
        execute(&self.program.instructions[..count], registers);
    }
}

fn execute(instructions: &[Instruction], registers: &mut [f64]) {
    for &Instruction(operation, [a, b, result]) in instructions {
        registers[result as usize] = operation.apply(registers[a as usize], registers[b as usize]);
    }
}

#[inline]
fn gather(registers: &[f64], places: &[u32], values: &mut [f64]) {
    for (value, &place) in values.iter_mut().zip(places) {
        *value = registers[place as usize];
    }
}
