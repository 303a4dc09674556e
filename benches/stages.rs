//! Criterion benchmarks of the bare stages, for telling whether a change made one slower.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput};
use recede::{Chunk, Estimator, Model, Port, Real};

const ROWS: usize = 8192;
const MODEL: &str = "polynomial:order=2,Q=1e-4,R=0.01";

fn every_estimator<T: Real>(criterion: &mut Criterion) {
    let model: Model = MODEL.parse().expect("the model is valid");
    let mut group = criterion.benchmark_group(std::any::type_name::<T>());
    group.throughput(Throughput::Elements(ROWS as u64));
    for text in Estimator::examples().chain(["mvf:horizon=1024", "mvf:horizon=16384", "kalman"]) {
        let design = text
            .parse::<Estimator>()
            .and_then(|estimator| estimator.design(&model));
        let mut stage = design.expect("the examples are valid").stage::<T>();
        let ports = stage.ports().clone();
        let main = ports
            .output(Port::RESIDUAL)
            .ok()
            .filter(|_| ports.input(Port::REFERENCE).is_ok());
        let main = main.unwrap_or(&ports.outputs()[0]);
        let samples = Vec::from_iter((0..4 * ROWS).map(|k| T::from_f64((k as f64).powi(2).cos())));
        let mut output = vec![T::default(); ROWS * main.width()];
        group.bench_function(BenchmarkId::from_parameter(text), |bencher| {
            bencher.iter(|| {
                let mut chunk = Chunk::empty().with_output(main.name(), black_box(&mut output));
                for port in ports.inputs().iter().filter(|port| !port.is_optional()) {
                    chunk = chunk.with_input(port.name(), &samples[..ROWS * port.width()]);
                }
                stage.process(chunk).expect("the chunk fits the ports");
                // A smoother of the whole record would grow for ever.
                while stage.delay().is_none()
                    && stage
                        .flush(Chunk::new(&[], &mut output))
                        .is_ok_and(|rows| rows > 0)
                {}
                if stage.delay().is_none() {
                    stage.reset();
                }
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    every_estimator::<f32>(&mut criterion);
    every_estimator::<f64>(&mut criterion);
    criterion.final_summary();
}
