//! The block in a flowgraph, against exact signals and against the bare stage.

use futuresdr::blocks::{NullSink, VectorSource};
use futuresdr::runtime::dev::prelude::*;
use recede::{Kalman, Model, Mvf, Port, Rts, Stage};
use recede_futuresdr_nightly::StageBlock;

/// Many buffers long. No buffer is a whole number of frames of three.
const ROWS: u32 = 50_000;

/// Tags every thousandth item with its own index, and records the items and tags that come in.
#[derive(Block, Default)]
struct Probe {
    #[input]
    input: DefaultCpuReader<f64>,
    #[output]
    output: DefaultCpuWriter<f64>,
    items: Vec<f64>,
    tags: Vec<(usize, Tag)>,
}

impl Kernel for Probe {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let (items, tags) = self.input.slice_with_tags();
        let (room, mut outgoing) = self.output.slice_with_tags();
        let (first, waiting, count) = (self.items.len(), items.len(), items.len().min(room.len()));
        room[..count].copy_from_slice(&items[..count]);
        for index in (first..first + count).filter(|index| index % 1000 == 999) {
            outgoing.add_tag(index - first, Tag::Id(index as u64));
        }
        let tags = tags.iter().filter(|tag| tag.index < count);
        self.tags
            .extend(tags.map(|tag| (first + tag.index, tag.tag.clone())));
        self.items.extend(&items[..count]);
        self.input.consume(count);
        self.output.produce(count);
        io.finished = self.input.finished() && count == waiting;
        Ok(())
    }
}

/// Runs a stage on these streams, and returns what reached the probe on its main output.
fn run(stage: impl Stage + 'static, streams: &[(&'static str, &[f64])]) -> Result<Probe> {
    let names = Vec::from_iter(streams.iter().map(|(name, _)| *name));
    let mut graph = Flowgraph::new();
    let block = graph.add(StageBlock::new(stage, &names, &[Port::OUTPUT])?)?;
    for (index, (_, items)) in streams.iter().enumerate() {
        let (source, tagger) = (VectorSource::<f64>::new(items.to_vec()), Probe::default());
        connect!(graph, source > tagger);
        graph.stream_dyn(tagger, "output", block, format!("inputs[{index}]"))?;
    }
    let (probe, sink) = (Probe::default(), NullSink::<f64>::new());
    connect!(graph, block.outputs[0] > probe > sink);
    let mut graph = Runtime::new().run(graph)?;
    Ok(std::mem::take(&mut *graph.block_mut(&probe)?))
}

fn signal<const N: usize>(frame: impl Fn(f64) -> [f64; N]) -> Vec<f64> {
    (0..ROWS).map(f64::from).flat_map(frame).collect()
}

#[track_caller]
fn assert_close(actual: &[f64], expected: &[f64]) {
    assert_eq!(actual.len(), expected.len());
    for (index, (a, e)) in actual.iter().zip(expected).enumerate() {
        assert!((a - e).abs() < 1e-7, "item {index} is {a}, not {e}");
    }
}

/// Checks a smoother with the states value, rate and acceleration.
fn check_smoother<S: Stage + 'static>(stage: impl Fn() -> S) -> Result<()> {
    let probe = run(stage(), &[(Port::INPUT, &signal(|k| [0.5 * k]))])?;
    assert_close(&probe.items, &signal(|k| [0.5 * k, 0.5, 0.0]));
    let tagged = (999..ROWS).step_by(1000);
    let tags = tagged.map(|row| (3 * row as usize, Tag::Id(row.into())));
    assert_eq!(probe.tags, Vec::from_iter(tags));

    let wave = signal(|k| [(0.1 * k).sin()]);
    assert_close(
        &run(stage(), &[(Port::INPUT, &wave)])?.items,
        &stage().run(&wave)?,
    );
    Ok(())
}

#[test]
fn a_lagged_smoother_keeps_its_rows_and_tags() -> Result<()> {
    let design = Mvf::new(80)
        .lag(10)
        .design(&"polynomial:order=2,Q=1e-4,R=0.01".parse()?)?;
    check_smoother(|| design.stage())
}

#[test]
fn rts_flushes_the_whole_record() -> Result<()> {
    let design = Rts::new().design(&"polynomial:order=2,Q=1e-4,R=0.01".parse()?)?;
    check_smoother(|| design.stage())
}

#[test]
fn control_inputs_drive_the_state() -> Result<()> {
    // The state is measured once, and then sums the controls: 1 + 3 + 5 + ... is k².
    let model: Model = "A=1,B=[[1,1,1]],C=1,Q=0,R=1".parse()?;
    let measured = signal(|k| [if k == 0.0 { 0.0 } else { f64::NAN }]);
    let control = signal(|k| [k, k, 1.0]);
    let streams = [(Port::INPUT, &measured[..]), (Port::CONTROL, &control[..])];
    let probe = run(Kalman::new().design(&model)?.stage(), &streams)?;
    assert_close(&probe.items, &signal(|k| [k * k]));
    Ok(())
}

#[test]
fn times_set_the_steps() -> Result<()> {
    let stage = Rts::new()
        .design(&"polynomial:order=1,Q=0,R=1".parse()?)?
        .stage();
    let probe = run(
        stage,
        &[
            (Port::INPUT, &[0.0, 2.0, 8.0]),
            (Port::TIME, &[0.0, 1.0, 4.0]),
        ],
    )?;
    assert_close(&probe.items, &[0.0, 2.0, 2.0, 2.0, 8.0, 2.0]);
    Ok(())
}

#[test]
fn errors_fail_the_flowgraph() -> Result<()> {
    let design = Kalman::new().design(&"A=1,B=[[1,1]],C=1,Q=1,R=1".parse()?)?;
    let error = |control| {
        let streams = [(Port::INPUT, &[0.0; 2][..]), (Port::CONTROL, control)];
        run(design.stage(), &streams)
            .err()
            .map(|error| format!("{error:#}"))
            .unwrap_or_default()
    };
    let (missing, torn) = (error(&[f64::NAN; 4][..]), error(&[0.0; 3][..]));
    assert!(missing.contains("control"), "{missing}");
    assert!(torn.contains("`control` ended inside row 1"), "{torn}");
    Ok(())
}
