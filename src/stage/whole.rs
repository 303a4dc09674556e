//! The work behind the methods of [`Stage`] that take a whole record.
//!
//! Each stage gets its own copy of a provided method. What is here is compiled once for all of them.

use crate::{Chunk, Port, Ports, Real, Result, Stage};

/// Gives a chunk to a stage's `process`, or to its `flush` if the flag says that this is the tail.
pub(super) type Calls<'a, T> = dyn FnMut(Chunk<'_, T>, bool) -> Result<usize> + 'a;

pub(super) fn calls<T: Real>(
    stage: &mut (impl Stage<T> + ?Sized),
) -> impl FnMut(Chunk<'_, T>, bool) -> Result<usize> {
    |chunk, is_tail| match is_tail {
        true => stage.flush(chunk),
        false => stage.process(chunk),
    }
}

pub(super) fn output_names(ports: &Ports) -> Vec<&'static str> {
    ports.outputs().iter().map(Port::name).collect()
}

/// The widths of `input` and `output`.
pub(super) fn widths(ports: &Ports) -> Result<[usize; 2]> {
    Ok([
        ports.input(Port::INPUT)?.width(),
        ports.output(Port::OUTPUT)?.width(),
    ])
}

/// What a stage with these [`widths`] writes to `output`, tail included.
pub(super) fn run<T: Real>(
    [input_width, width]: [usize; 2],
    call: &mut Calls<'_, T>,
    input: &[T],
) -> Result<Vec<T>> {
    let mut output = vec![T::default(); input.len() / input_width * width];
    let mut filled = width * call(Chunk::new(input, &mut output), false)?;
    while filled < output.len() {
        match call(Chunk::new(&[], &mut output[filled..]), true)? {
            0 => break,
            rows => filled += width * rows,
        }
    }
    output.truncate(filled);
    Ok(output)
}
