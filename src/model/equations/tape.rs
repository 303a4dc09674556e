//! A vector of formulas and its Jacobian, compiled to a flat list of operations on registers.

use std::sync::Arc;

use super::graph::{Graph, Id, Node};
use super::operation::Operation;

/// A function of the state and the inputs. Clones share the program, and have registers of their own.
#[derive(Clone, Debug)]
pub(crate) struct Tape {
    program: Arc<Program>,
    /// The states, the inputs, and then the numbers and the results. Their count is a power of two, so that a mask can
    /// stand for the check of an index.
    registers: Vec<f64>,
}

#[derive(Debug)]
struct Program {
    /// Those that the values need come first, so many of them.
    instructions: Vec<Instruction>,
    for_values: usize,
    /// The registers of the values, and those of the Jacobian, column by column.
    values: Vec<u32>,
    jacobian: Vec<u32>,
    /// The same by rows, each with its value last.
    rows: Vec<u32>,
    is_affine: bool,
    uses_inputs: bool,
}

/// The registers of its operands and of its result. With no operation it is `a b + c`, which saves one of two.
#[derive(Clone, Copy, Debug)]
struct Instruction {
    operation: Option<Operation>,
    operands: [u32; 3],
    result: u32,
}

impl Tape {
    pub(super) fn new(graph: &mut Graph, values: &[Id], states: usize, inputs: usize) -> Self {
        let jacobian = graph.jacobian(values, states);
        let (mut registers, mut instructions) = (vec![0.0; states + inputs], Vec::new());
        let (mut places, mut uses_inputs) = (vec![None::<u32>; graph.nodes().len()], false);
        let (sums, is_fused) = fusions(graph, &[values, &jacobian].concat());
        let [for_values, _] = [values, &jacobian].map(|terms| {
            let is_needed = graph.needed_by(terms);
            for (term, &node) in graph.nodes().iter().enumerate() {
                if !is_needed[term] || is_fused[term] || places[term].is_some() {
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
                        let operands = sums[term]
                            .unwrap_or([a, b, b])
                            .map(|operand| places[operand].unwrap_or_default());
                        instructions.push(Instruction {
                            operation: sums[term].is_none().then_some(operation),
                            operands,
                            result: next,
                        });
                        registers.push(0.0);
                        next
                    }
                });
            }
            instructions.len()
        });
        let placed = |terms: &[Id]| terms.iter().filter_map(|&term| places[term]).collect();
        let row = |i: usize| {
            jacobian
                .iter()
                .skip(i)
                .step_by(values.len())
                .chain([&values[i]])
                .copied()
        };
        registers.resize(registers.len().next_power_of_two(), 0.0);
        let program = Program {
            rows: placed(&Vec::from_iter((0..values.len()).flat_map(row))),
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

    #[inline(always)]
    pub fn evaluate(&mut self, state: &[f64], inputs: &[f64], values: &mut [f64]) {
        let (program, registers) = self.run(state, inputs, false);
        registers.gather(&program.values, values);
    }

    /// The same with the Jacobian, column by column.
    #[inline(always)]
    pub fn linearise(
        &mut self,
        state: &[f64],
        inputs: &[f64],
        values: &mut [f64],
        jacobian: &mut [f64],
    ) {
        let (program, registers) = self.run(state, inputs, true);
        registers.gather(&program.values, values);
        registers.gather(&program.jacobian, jacobian);
    }

    /// The same by rows. What it returns takes the number of one, writes its slopes times a weight, and gives its value.
    #[inline(always)]
    pub fn rows(
        &mut self,
        state: &[f64],
        inputs: &[f64],
    ) -> impl Fn(usize, f64, &mut [f64]) -> f64 + use<'_> {
        let (program, registers) = self.run(state, inputs, true);
        #[inline(always)]
        move |number, weight, slopes| {
            let places = &program.rows[number * (slopes.len() + 1)..][..=slopes.len()];
            slopes
                .iter_mut()
                .zip(places)
                .for_each(|(slope, &place)| *slope = weight * registers.get(place));
            registers.get(places[slopes.len()])
        }
    }

    #[inline(always)]
    fn run(
        &mut self,
        state: &[f64],
        inputs: &[f64],
        wants_slopes: bool,
    ) -> (&Program, Registers<'_>) {
        let (program, registers) = (&*self.program, &mut self.registers[..]);
        registers[..state.len()].copy_from_slice(state);
        if program.uses_inputs {
            registers[state.len()..][..inputs.len()].copy_from_slice(inputs);
        }
        execute(
            if wants_slopes {
                &program.instructions
            } else {
                &program.instructions[..program.for_values]
            },
            registers,
        );
        (program, Registers(registers))
    }
}

#[derive(Clone, Copy)]
struct Registers<'a>(&'a [f64]);

impl Registers<'_> {
    #[inline(always)]
    fn get(self, place: u32) -> f64 {
        self.0[place as usize & (self.0.len() - 1)]
    }

    #[inline(always)]
    fn gather(self, places: &[u32], values: &mut [f64]) {
        places[..values.len()]
            .iter()
            .zip(values)
            .for_each(|(&place, value)| *value = self.get(place));
    }
}

/// For each term: the two factors and the addend, if it is a sum that takes in a product. Such a product has one user, and
/// no register of its own.
fn fusions(graph: &Graph, wanted: &[Id]) -> (Vec<Option<[Id; 3]>>, Vec<bool>) {
    let (nodes, is_needed) = (graph.nodes(), graph.needed_by(wanted));
    let mut users = vec![0_usize; nodes.len()];
    let operands = |term: Id| match nodes[term] {
        Node::Apply(_, a, b) if is_needed[term] => Some([a, b]),
        _ => None,
    };
    (0..nodes.len())
        .filter_map(operands)
        .flatten()
        .chain(wanted.iter().copied())
        .for_each(|term| users[term] += 1);
    let mut is_fused = vec![false; nodes.len()];
    let fuse = |term: Id| {
        let ([a, b], Node::Apply(Operation::Add, ..)) = (operands(term)?, nodes[term]) else {
            return None;
        };
        [(a, b), (b, a)]
            .into_iter()
            .find_map(|(product, addend)| match nodes[product] {
                Node::Apply(Operation::Multiply, a, b) if users[product] == 1 => {
                    is_fused[product] = true;
                    Some([a, b, addend])
                }
                _ => None,
            })
    };
    ((0..nodes.len()).map(fuse).collect(), is_fused)
}

fn execute(instructions: &[Instruction], registers: &mut [f64]) {
    let Some(mask) = registers.len().checked_sub(1) else {
        return;
    };
    for instruction in instructions {
        let operand = |at: usize| registers[instruction.operands[at] as usize & mask];
        let (a, b) = (operand(0), operand(1));
        registers[instruction.result as usize & mask] = match instruction.operation {
            Some(operation) => operation.apply(a, b),
            None => a * b + operand(2),
        };
    }
}
