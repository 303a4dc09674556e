//! A graph that fails ends, and says why.

use std::time::Duration;

use futuresdr::blocks::{Apply, NullSink, NullSource, VectorSource};
use futuresdr::runtime::dev::prelude::*;
use recede::{Chunk, Port};
use recede_blocks::crossbeam_channel::{bounded, unbounded};
use recede_blocks::{ChannelSink, ChannelSource, Runtime, StageBlock};

use crate::support::{Custom, stage};

#[track_caller]
fn assert_fails(graph: Flowgraph, words: &str) {
    let error = Runtime::new()
        .run(graph)
        .err()
        .expect("the graph fails")
        .to_string();
    assert!(error.contains(words), "{error}");
}

/// Endless zeros through a block.
fn around(block: StageBlock<f64>) -> Result<Flowgraph> {
    let (source, sink) = (NullSource::<f64>::new(), NullSink::<f64>::new());
    let mut graph = Flowgraph::new();
    connect!(graph, source > block > sink);
    Ok(graph)
}

#[test]
fn a_stage_that_panics() -> Result<()> {
    let broken = || {
        StageBlock::new(Custom::new(&[Port::INPUT], |_: Chunk<f64>, _| {
            panic!("out of tea")
        }))
    };
    assert_fails(around(broken())?, "panicked: out of tea");
    assert!(
        futuresdr::runtime::Runtime::new()
            .run(around(broken())?)
            .is_err()
    );
    Ok(())
}

#[test]
fn one_of_futuresdrs_blocks_that_panics() -> Result<()> {
    let (source, sink) = (NullSource::<f64>::new(), NullSink::<f64>::new());
    let broken = Apply::<_, f64, f64>::new(|_: &f64| panic!("out of milk"));
    let mut graph = Flowgraph::new();
    connect!(graph, source > broken > sink);
    assert_fails(graph, "panicked: out of milk");
    Ok(())
}

#[test]
fn a_required_port_left_loose() -> Result<()> {
    let graph = around(StageBlock::new(stage("A=1,B=1,C=1", "ufir:horizon=3")))?;
    assert_fails(graph, "port `control` is not connected");
    Ok(())
}

#[test]
fn a_port_that_the_stage_lacks() -> Result<()> {
    let (source, sink) = (NullSource::<f64>::new(), NullSink::<f64>::new());
    let block = StageBlock::<f64>::new(stage("A=1,C=1", "ufir:horizon=3"));
    let mut graph = Flowgraph::new();
    connect!(graph, source > block; block.sd > sink);
    assert_fails(
        graph,
        "port `sd` is connected, but this stage has no such port",
    );
    Ok(())
}

#[test]
fn complex_items_on_an_odd_frame() -> Result<()> {
    let (source, sink) = (NullSource::<Complex32>::new(), NullSink::<f32>::new());
    let block = StageBlock::<Complex32, f32>::new(stage("A=1,C=1", "ufir:horizon=3"));
    let mut graph = Flowgraph::new();
    connect!(graph, source > block > sink);
    assert_fails(graph, "has frames of 1, which complex items cannot fill");
    Ok(())
}

#[test]
fn a_stream_that_ends_inside_a_frame() -> Result<()> {
    let (source, sink) = (
        VectorSource::<f64>::new(vec![0.0; 7]),
        NullSink::<f64>::new(),
    );
    let block = StageBlock::<f64>::new(stage("polynomial:order=0,axes=2", "ufir:horizon=3"));
    let mut graph = Flowgraph::new();
    connect!(graph, source > block > sink);
    assert_fails(graph, "ended inside row 3");
    Ok(())
}

#[derive(Block, Default)]
struct Failing {
    #[input]
    input: DefaultCpuReader<f64>,
}

impl Kernel for Failing {
    async fn work(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        Err(std::io::Error::other("out of sugar").into())
    }
}

#[test]
fn a_foreign_block_that_fails() -> Result<()> {
    let (source, broken, mut graph) = (
        NullSource::<f64>::new(),
        Failing::default(),
        Flowgraph::new(),
    );
    connect!(graph, source > broken);
    assert_fails(graph, "block `Failing-0`: Runtime error (out of sugar)");
    Ok(())
}

/// The outcome of a delayed mean of endless zeros under these control inputs, and its rows.
fn controlled(controls: Vec<f64>) -> Result<(recede_blocks::Result<()>, usize)> {
    let (feed, receiver) = unbounded();
    feed.send(controls)?;
    drop(feed);
    let (zeros, controls) = (
        NullSource::<f64>::new(),
        ChannelSource::<f64>::new(receiver),
    );
    let (sender, rows) = unbounded();
    let block = StageBlock::<f64>::new(stage("A=1,B=1,C=1", "ufir:horizon=3,lag=2"));
    let (sink, mut graph) = (ChannelSink::<f64>::new(sender, 1), Flowgraph::new());
    connect!(graph, zeros > block > sink; controls > control.block);
    Ok((
        Runtime::new().run(graph).map(drop),
        rows.iter().flatten().count(),
    ))
}

#[test]
fn a_source_that_ends_early_or_is_empty_ends_the_graph_with_its_tail() -> Result<()> {
    for rows in [0, 1, 70_000] {
        assert!(matches!(controlled(vec![0.0; rows])?, (Ok(()), count) if count == rows));
    }
    Ok(())
}

#[test]
fn a_stage_that_refuses_a_row() -> Result<()> {
    let (outcome, rows) = controlled([vec![0.0; 70_000], vec![f64::NAN]].concat())?;
    assert!(
        outcome
            .unwrap_err()
            .to_string()
            .starts_with("row 70000: control input 1 is missing")
    );
    assert!(rows > 0);
    Ok(())
}

#[test]
fn a_sink_that_stalls_holds_the_source_up_and_loses_nothing() -> Result<()> {
    let ((samples, receiver), (sender, rows)) = (bounded(1), bounded(1));
    let (source, sink) = (
        ChannelSource::<f64>::new(receiver),
        ChannelSink::<f64>::new(sender, 1),
    );
    let block = StageBlock::<f64>::new(stage("A=1,C=1", "ufir:horizon=3,lag=2"));
    let (runtime, mut graph) = (Runtime::new(), Flowgraph::new());
    connect!(graph, source > block > sink);
    let running = runtime.start(graph)?;
    let is_taken = |_: &usize| {
        samples
            .send_timeout(vec![1.0; 10_000], Duration::from_millis(300))
            .is_ok()
    };
    let batches = (0..1000).take_while(is_taken).count();
    assert!((1..100).contains(&batches), "{batches}");
    drop(samples);
    assert_eq!(rows.iter().flatten().count(), batches * 10_000);
    running.wait()?;
    Ok(())
}

#[test]
fn a_stalled_sink_whose_reader_leaves_ends_an_endless_graph() -> Result<()> {
    let (sender, rows) = bounded(0);
    let (source, sink) = (NullSource::<f64>::new(), ChannelSink::<f64>::new(sender, 1));
    let (runtime, mut graph) = (Runtime::new(), Flowgraph::new());
    connect!(graph, source > sink);
    let running = runtime.start(graph)?;
    assert_eq!(rows.recv()?[0], 0.0);
    drop(rows);
    running.wait()?;
    Ok(())
}
