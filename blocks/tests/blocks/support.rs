//! Blocks and stages that exist only to probe ours.

use std::net::TcpListener;

use futuresdr::runtime::dev::prelude::*;
use recede::{Chunk, Estimator, Port, Ports, Real, Stage};
use recede_blocks::{Destination, Runtime, Table, TableSink, TableSource};

pub fn stage<T: Real>(model: &str, estimator: &str) -> Box<dyn Stage<T>> {
    estimator
        .parse::<Estimator>()
        .unwrap()
        .design(&model.parse().unwrap())
        .unwrap()
        .stage()
}

/// Sends its items a few at a time, and tags every `period`th with its index.
#[derive(Block)]
pub struct TaggingSource {
    #[output]
    output: DefaultCpuWriter<f64>,
    items: Vec<f64>,
    sent: usize,
    period: usize,
}

impl TaggingSource {
    pub fn new(items: Vec<f64>, period: usize) -> Self {
        Self {
            output: DefaultCpuWriter::default(),
            items,
            sent: 0,
            period,
        }
    }
}

impl Kernel for TaggingSource {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let (room, mut tags) = self.output.slice_with_tags();
        let count = room.len().min(self.items.len() - self.sent).min(333);
        room[..count].copy_from_slice(&self.items[self.sent..][..count]);
        for index in (self.sent..self.sent + count).filter(|index| index % self.period == 0) {
            tags.add_tag(index - self.sent, Tag::Id(index as u64));
        }
        self.output.produce(count);
        self.sent += count;
        (io.call_again, io.finished) = (count > 0, self.sent == self.items.len());
        Ok(())
    }
}

/// Keeps every item, and every tag with the index of its item.
#[derive(Block, Default)]
pub struct TagSink {
    #[input]
    input: DefaultCpuReader<f64>,
    pub items: Vec<f64>,
    pub tags: Vec<(usize, Tag)>,
}

impl Kernel for TagSink {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let (items, tags) = self.input.slice_with_tags();
        let count = items.len();
        self.tags.extend(
            tags.iter()
                .map(|tag| (self.items.len() + tag.index, tag.tag.clone())),
        );
        self.items.extend(items);
        self.input.consume(count);
        io.finished = self.input.finished();
        Ok(())
    }
}

/// A stage whose `process` is a closure of the chunk and its number of rows.
pub struct Custom<F>(pub Ports, pub F);

impl<F> Custom<F> {
    pub fn new<T>(inputs: &[&'static str], process: F) -> Self
    where
        F: FnMut(Chunk<'_, T>, usize) -> usize,
    {
        let inputs = inputs.iter().map(|name| Port::required(name, 1));
        Self(
            Ports::new(inputs, [Port::required(Port::OUTPUT, 1)]),
            process,
        )
    }
}

impl<T: Real, F: FnMut(Chunk<'_, T>, usize) -> usize + Send> Stage<T> for Custom<F> {
    fn ports(&self) -> &Ports {
        &self.0
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> recede::Result<usize> {
        let rows = chunk.rows(&self.0)?;
        Ok(self.1(chunk, rows))
    }

    fn reset(&mut self) {}
}

pub struct Heard {
    pub values: Vec<f64>,
    pub tags: Vec<(usize, Tag)>,
}

impl Heard {
    /// NaN equals itself only as text.
    pub fn text(&self) -> String {
        format!("{:?}", self.values)
    }
}

/// The first `count` rows of all the columns of a table.
pub fn hear(table: Table, count: u64) -> Result<Heard> {
    let columns = Vec::from_iter(0..table.columns().len());
    let source = TableSource::<f64>::new(table, &[columns])?.with_rows(0, count);
    let (sink, mut graph) = (TagSink::default(), Flowgraph::new());
    connect!(graph, source.outputs[0] > sink);
    let graph = Runtime::new().run(graph)?;
    let sink = sink.get(&graph)?;
    Ok(Heard {
        values: sink.items.clone(),
        tags: sink.tags.clone(),
    })
}

pub fn connect(address: &str) -> recede_blocks::Result<Table> {
    Table::connect(&address.parse()?, None, 1, Default::default())
}

/// Copies all the columns of a table.
pub fn copy(table: Table, destination: Destination) -> Result<()> {
    let names = Vec::from_iter(
        table
            .columns()
            .iter()
            .map(|column| column.name().to_owned()),
    );
    let sink = TableSink::<f64>::new(destination, std::slice::from_ref(&names))?
        .with_signal(table.signal());
    let (source, mut graph) = (
        TableSource::<f64>::new(table, &[Vec::from_iter(0..names.len())])?,
        Flowgraph::new(),
    );
    connect!(graph, source.outputs[0] > inputs[0].sink);
    Runtime::new().run(graph)?;
    Ok(())
}

pub fn named(name: &str, count: usize) -> Tag {
    Tag::NamedUsize(name.into(), count)
}

pub fn listener() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}
