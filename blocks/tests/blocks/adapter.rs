//! Stages between FutureSDR's own blocks.

use futuresdr::blocks::{ChannelSource, NullSink, VectorSink, VectorSource};
use futuresdr::prelude::{Complex32, Flowgraph, Pmt, Result, connect, mpsc};
use futuresdr::runtime::dev::Tag;
use recede::{Chunk, Port};
use recede_blocks::{Runtime, StageBlock};

use crate::support::{Custom, TagSink, TaggingSource, stage};

#[track_caller]
fn assert_close(have: &[f64], want: impl IntoIterator<Item = f64>) {
    let want: Vec<f64> = want.into_iter().collect();
    assert_eq!(have.len(), want.len());
    for (at, (have, want)) in have.iter().zip(want).enumerate() {
        assert!(
            (have - want).abs() <= 1e-9 * (1.0 + want.abs()),
            "item {at} is {have}, not {want}"
        );
    }
}

#[test]
fn tags_stay_on_their_rows_and_the_tail_is_flushed_at_any_lag() -> Result<()> {
    const ROWS: usize = 20_000;
    for estimator in [
        "mvf:horizon=40",
        "mvf:horizon=40,lag=39",
        "ufir:horizon=9,lag=-5",
        "kalman:lag=700",
        "rts",
    ] {
        // Two channels in and four states out, with tags on both items of a frame.
        let lines = (0..ROWS).flat_map(|k| [k as f64, 5.0 - 2.0 * k as f64]);
        let source = TaggingSource::new(lines.collect(), 99);
        let block = StageBlock::<f64>::new(stage("polynomial:order=1,axes=2,Q=1,R=1", estimator));
        let (states, fitted) = (TagSink::default(), TagSink::default());
        let mut graph = Flowgraph::new();
        connect!(graph, source > block > states; block.fitted > fitted);
        let graph = Runtime::new().run(graph)?;

        let (states, fitted) = (states.get(&graph)?, fitted.get(&graph)?);
        let tags = |width: usize| -> Vec<_> {
            (0..2 * ROWS)
                .step_by(99)
                .map(|item| (item / 2 * width, Tag::Id(item as u64)))
                .collect()
        };
        assert_eq!(states.tags, tags(4), "{estimator}");
        assert_eq!(fitted.tags, tags(2), "{estimator}");
        assert_close(
            &states.items[40..],
            (10..ROWS).flat_map(|k| [k as f64, 1.0, 5.0 - 2.0 * k as f64, -2.0]),
        );
    }
    Ok(())
}

#[test]
fn a_horizon_and_a_lag_larger_than_the_buffers_work() -> Result<()> {
    // A buffer holds 32,768 of these items.
    let (rows, horizon, lag) = (150_000, 100_000, 70_000);
    let source = VectorSource::<f64>::new((0..rows).map(f64::from).collect());
    let mean = StageBlock::<f64>::new(stage(
        "polynomial:order=0",
        &format!("ufir:horizon={horizon},lag={lag}"),
    ));
    let sink = VectorSink::<f64>::new(0);
    let mut graph = Flowgraph::new();
    connect!(graph, source > mean > sink);
    let graph = Runtime::new().run(graph)?;
    let middle = |row: i32| {
        let last = (row + lag).min(rows - 1);
        f64::from((last - horizon + 1).max(0) + last) / 2.0
    };
    assert_close(sink.get(&graph)?.items(), (0..rows).map(middle));
    Ok(())
}

#[test]
fn control_inputs_and_deviations_connect_by_name() -> Result<()> {
    let (measured, pushes) = (
        VectorSource::<f64>::new(vec![0.0, 1.0, 3.0, 6.0]),
        VectorSource::<f64>::new(vec![1.0, 2.0, 3.0, 4.0]),
    );
    let filter = StageBlock::<f64>::new(stage("A=1,B=1,C=1,Q=0,R=4", "kalman"));
    let (states, deviations) = (VectorSink::<f64>::new(0), VectorSink::<f64>::new(0));
    let mut graph = Flowgraph::new();
    connect!(graph, measured > filter > states; pushes > control.filter.sd > deviations);
    let graph = Runtime::new().run(graph)?;
    assert_close(states.get(&graph)?.items(), [0.0, 1.0, 3.0, 6.0]);
    assert_close(
        deviations.get(&graph)?.items(),
        (1..=4).map(|k| 2.0 / f64::from(k).sqrt()),
    );
    Ok(())
}

#[test]
fn a_complex_sample_is_a_frame_of_two_under_futuresdrs_own_runtime_too() -> Result<()> {
    let tone: Vec<Complex32> = (0..50).map(|k| Complex32::i().powu(k)).collect();
    let source = VectorSource::<Complex32>::new(tone.clone());
    let tracker =
        StageBlock::<Complex32>::new(stage("tone:frequency=1,dt=0.25", "ufir:horizon=8,lag=3"));
    let sink = VectorSink::<Complex32>::new(0);
    let mut graph = Flowgraph::new();
    connect!(graph, source > tracker > sink);
    let _turns_the_control_port_off = Runtime::new();
    let graph = futuresdr::runtime::Runtime::new().run(graph)?;
    let sink = sink.get(&graph)?;
    assert_eq!(sink.items().len(), 50);
    assert!(
        sink.items()
            .iter()
            .zip(tone)
            .all(|(have, want)| (have - want).norm() < 1e-6)
    );
    Ok(())
}

#[test]
fn time_reaches_a_single_precision_stage_in_double_and_events_become_tags() -> Result<()> {
    let samples = VectorSource::<f32>::new(vec![1.0; 3]);
    let stamps = VectorSource::<f64>::new(vec![1e9, 1e9 + 0.25, 1e9 + 0.5]);
    let fraction = StageBlock::<f32>::new(Custom::new(
        &[Port::INPUT, Port::TIME],
        |mut chunk: Chunk<f32>, rows| {
            for (out, time) in chunk
                .take_output(Port::OUTPUT)
                .unwrap()
                .iter_mut()
                .zip(chunk.time().unwrap())
            {
                *out = time.fract() as f32;
            }
            rows
        },
    ));
    let fractions = VectorSink::<f32>::new(0);

    let mut left = 5;
    let counter = StageBlock::<f64>::new(Custom::new(&[], move |mut chunk: Chunk<f64>, _| {
        if left == 0 {
            return 0;
        }
        left -= 1;
        chunk.take_output(Port::OUTPUT).unwrap()[0] = f64::from(left);
        if left == 1 {
            chunk.report(3, "almost", 0.5);
        }
        1
    }));
    let counts = TagSink::default();

    let mut graph = Flowgraph::new();
    connect!(graph, samples > fraction > fractions; stamps > time.fraction; counter > counts);
    let graph = Runtime::new().run(graph)?;
    assert_eq!(fractions.get(&graph)?.items(), &[0.0, 0.25, 0.5]);
    assert_eq!(counts.get(&graph)?.items, [4.0, 3.0, 2.0, 1.0, 0.0]);
    assert_eq!(
        counts.get(&graph)?.tags,
        [(3, Tag::NamedF32("almost".into(), 0.5))]
    );
    Ok(())
}

#[test]
fn a_running_block_is_retuned_and_survives_a_bad_value() -> Result<()> {
    let (sender, receiver) = mpsc::channel::<Box<[f64]>>(1);
    let source = ChannelSource::<f64>::new(receiver);
    let filter = StageBlock::<f64>::new(stage("A=1,C=1,Q=0,R=1", "kalman"));
    let deviations = VectorSink::<f64>::new(0);
    let mut graph = Flowgraph::new();
    connect!(graph, source > filter; filter.sd > deviations);
    let runtime = Runtime::new();
    let running = runtime.start(graph)?;
    futuresdr::runtime::Runtime::block_on(async {
        let handle = running.handle();
        let retune = |text: &str| handle.call(filter, "retune", Pmt::String(text.into()));
        assert_eq!(retune("R=9").await.unwrap(), Pmt::Ok);
        assert!(
            matches!(retune("R=-1").await.unwrap(), Pmt::String(why) if why.contains("positive definite"))
        );
        sender.send([7.0].into()).await.unwrap();
    });
    drop(sender);
    assert_close(deviations.get(&running.wait()?)?.items(), [3.0]);
    Ok(())
}

#[test]
fn a_source_that_ends_at_once_is_heard_by_a_reader_that_starts_late() {
    let (done, finished) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let runtime = Runtime::new();
        for _ in 0..20 {
            // Every source is told to start long before its sink.
            let mut graph = Flowgraph::new();
            let sources = [(); 100].map(|()| graph.add(VectorSource::<f32>::new(vec![1.0])));
            for source in sources {
                let sink = graph.add(NullSink::<f32>::new());
                graph.stream_dyn(source, "output", sink, "input").unwrap();
            }
            runtime.run(graph).unwrap();
        }
        done.send(()).unwrap();
    });
    finished
        .recv_timeout(std::time::Duration::from_secs(120))
        .expect("every graph ends");
}
