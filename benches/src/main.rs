//! The FIR kernel beside the core's multiply-add peak and beside `futuredsp`, in one run.
//!
//! ```text
//! cargo run --release -p recede-benches
//! ```

mod gaps;
mod peak;
mod race;

use std::hint::black_box;
use std::time::Instant;

use futuredsp::FirFilter;
use futuredsp::prelude::Filter;
use recede::{Chunk, FirDesign, Model, Mvf, Real, Result, Stage};

use race::{Runner, race};

const STATES: usize = 3;
const HORIZON: usize = 80;
/// The rows in one call, as a flowgraph would hand them over.
const CHUNK: usize = 8192;

fn main() -> Result<()> {
    let model = Model::polynomial(STATES - 1)
        .process_noise(1e-4)
        .measurement_noise(0.01)
        .build()?;
    let design = Mvf::new(HORIZON).design(&model)?;
    check_agreement(&design)?;

    let [peak, double, single, peer] = race([
        peak::runner(),
        ours::<f64>(&design),
        ours::<f32>(&design),
        peer(&design),
    ]);
    let share = double * (STATES * HORIZON) as f64 / peak;
    println!(
        "mvf, {STATES} states, 1 channel, horizon {HORIZON}, one core, {}",
        recede::instruction_set()
    );
    println!(
        "  multiply-add peak, f64  {:8.1} billion a second",
        peak / 1e9
    );
    println!(
        "  recede, f64             {:8.1} million samples a second, {:.0}% of the peak",
        double / 1e6,
        100.0 * share
    );
    println!(
        "  futuredsp, three f32    {:8.1} million samples a second",
        peer / 1e6
    );
    println!(
        "  recede, f32             {:8.1} million samples a second, {:.1} times futuredsp",
        single / 1e6,
        single / peer
    );

    gaps::report(&model)?;

    println!("design time");
    for horizon in [10_000, 100_000, 1_000_000] {
        let start = Instant::now();
        black_box(Mvf::new(horizon).design(&model)?);
        println!(
            "  horizon {horizon:<15} {:8.1} ms",
            start.elapsed().as_secs_f64() * 1e3
        );
    }
    Ok(())
}

fn samples<T: Real>(count: usize) -> Vec<T> {
    (0..count)
        .map(|k| T::from_f64((k as f64 * 0.01).sin() + (k as f64).powi(2).cos()))
        .collect()
}

/// The whole stage, with its history, its search for gaps and its interleaved output.
fn ours<T: Real>(design: &FirDesign) -> Runner {
    let (mut stage, input) = (design.stage::<T>(), samples(CHUNK));
    let mut output = vec![T::default(); CHUNK * STATES];
    Box::new(move || {
        let chunk = Chunk::new(black_box(&input), black_box(&mut output));
        stage.process(chunk).expect("the chunk fits the ports")
    })
}

/// A filter for each state. Its taps go newest first.
fn peer_filters(design: &FirDesign) -> Vec<FirFilter<f32, f32, [f32; HORIZON]>> {
    let taps =
        |state: usize| std::array::from_fn(|age| design.gains()[(state, HORIZON - 1 - age)] as f32);
    (0..STATES)
        .map(|state| FirFilter::new(taps(state)))
        .collect()
}

fn peer(design: &FirDesign) -> Runner {
    let (filters, input) = (peer_filters(design), samples::<f32>(CHUNK + HORIZON - 1));
    let mut outputs = vec![vec![0.0; CHUNK]; STATES];
    Box::new(move || {
        for (filter, output) in filters.iter().zip(&mut outputs) {
            filter.filter(black_box(&input), black_box(output));
        }
        CHUNK
    })
}

fn check_agreement(design: &FirDesign) -> Result<()> {
    let input = samples::<f32>(CHUNK + HORIZON - 1);
    let ours = design.stage().run(&input)?;
    for (state, filter) in peer_filters(design).iter().enumerate() {
        let mut theirs = vec![0.0; CHUNK];
        filter.filter(&input, &mut theirs);
        let ours = ours
            .iter()
            .skip((HORIZON - 1) * STATES + state)
            .step_by(STATES);
        let agree = ours
            .zip(&theirs)
            .all(|(ours, theirs)| (ours - theirs).abs() < 1e-5);
        assert!(agree, "futuredsp and recede disagree on state {state}");
    }
    Ok(())
}
