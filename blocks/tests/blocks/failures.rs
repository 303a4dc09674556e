//! A graph that fails ends, and says why.

use futuresdr::blocks::{Apply, NullSink, NullSource, VectorSource};
use futuresdr::prelude::{Complex32, Flowgraph, Result, connect};
use recede::{Chunk, Port};
use recede_blocks::{Runtime, StageBlock};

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
