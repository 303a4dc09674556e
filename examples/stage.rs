//! Writes a stage of one's own, which `recede-blocks` can then run in a flowgraph as it is.

use recede::{Chunk, Port, Ports, Stage};

/// Holds the last sample through each gap, and reports the rows that it filled.
struct HoldLast {
    ports: Ports,
    last: f64,
    row: u64,
}

impl HoldLast {
    fn new() -> Self {
        let ports = Ports::new(
            [Port::required(Port::INPUT, 1)],
            [Port::required(Port::OUTPUT, 1)],
        );
        Self {
            ports,
            last: f64::NAN,
            row: 0,
        }
    }
}

impl Stage for HoldLast {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, f64>) -> recede::Result<usize> {
        // This checks that both buffers are there, and that the output has room.
        let rows = chunk.rows(&self.ports)?;
        let input = chunk.input(Port::INPUT).unwrap_or_default();
        let output = chunk.take_output(Port::OUTPUT).unwrap_or_default();
        for (&sample, slot) in input.iter().zip(output) {
            match sample.is_finite() {
                true => self.last = sample,
                false => chunk.report(self.row, "filled", self.last),
            }
            *slot = self.last;
            self.row += 1;
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        (self.last, self.row) = (f64::NAN, 0);
    }
}

fn main() -> recede::Result<()> {
    let rows = HoldLast::new().run(&[1.0, f64::NAN, f64::NAN, 4.0])?;
    println!("{rows:?}");
    assert_eq!(rows, [1.0, 1.0, 1.0, 4.0]);
    Ok(())
}
