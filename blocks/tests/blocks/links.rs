//! Sensors and radios, on loopback and on a pseudo-terminal.

use std::io::{Read, Write};
use std::net::UdpSocket;
use std::sync::atomic::Ordering;
use std::thread::{sleep, spawn};
use std::time::Duration;

use futuresdr::futures::executor::block_on;
use futuresdr::prelude::{Flowgraph, Result, connect};
use futuresdr::runtime::Pmt;
use recede::num_complex::Complex32;
use recede::{Model, Ufir};
use recede_blocks::crossbeam_channel::{bounded, unbounded};
use recede_blocks::{
    Address, ChannelSink, ChannelSource, Destination, Dialect, Format, Runtime, StageBlock, Table,
    TableSource,
};

use crate::support::{connect, copy, hear, listener, named};

fn udp_port() -> u16 {
    UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}

#[test]
fn a_lost_datagram_is_missing_rows_even_where_it_cuts_a_frame() -> Result<()> {
    let port = udp_port();
    let table = connect(&format!(
        "udp://:{port}?format=f32&channels=2&header=sequence"
    ))?;
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    // Three values each. The second is late, and so lost, and the last is from a new start.
    for count in [101_u64, 103, 102, 104, 1] {
        let values = (0..3).flat_map(|at| ((count % 100 * 3 + at) as f32).to_le_bytes());
        socket.send_to(
            &Vec::from_iter(count.to_le_bytes().into_iter().chain(values)),
            ("127.0.0.1", port),
        )?;
    }
    let heard = hear(table, 7)?;
    assert_eq!(
        heard.text(),
        "[3.0, 4.0, NaN, NaN, NaN, NaN, 9.0, 10.0, 11.0, 12.0, 13.0, 14.0, 3.0, 4.0]"
    );
    assert_eq!(heard.tags, [(2, named("lost", 2)), (12, named("gap", 0))]);
    Ok(())
}

#[test]
fn what_is_sent_over_udp_or_tcp_arrives_and_ends() -> Result<()> {
    let want = Vec::from_iter((0..1000).map(f64::from));
    let text = String::from_iter(want.iter().map(|value| format!("{value}\n")));
    let (udp, tcp) = (
        format!("udp://:{}?format=f64&header=sequence-size", udp_port()),
        format!("tcp://:{}?format=f32", listener().1),
    );
    for (address, more) in [(udp, ""), (tcp, "&listen")] {
        let arriving = connect(&format!("{address}{more}"))?;
        let table = Table::from_reader(
            "text",
            std::io::Cursor::new(text.clone()),
            Format::CSV,
            1,
            Dialect::default(),
        )?;
        copy(table, Destination::connect(&address.parse()?, None)?)?;
        assert_eq!(hear(arriving, u64::MAX)?.values, want);
    }
    Ok(())
}

/// Serves each text on a connection of its own, and then stops listening.
fn serve(texts: &'static [&'static str]) -> u16 {
    let (listener, port) = listener();
    spawn(move || {
        texts.iter().for_each(|text| {
            listener
                .accept()
                .unwrap()
                .0
                .write_all(text.as_bytes())
                .unwrap()
        })
    });
    port
}

#[test]
fn a_dropped_connection_is_made_again_and_is_a_gap() -> Result<()> {
    let port = serve(&["y\n1\n2\n3", "4\n5\n"]);
    let heard = hear(connect(&format!("tcp://127.0.0.1:{port}?reconnect"))?, 4)?;
    assert_eq!(
        (heard.values, heard.tags),
        (vec![1.0, 2.0, 4.0, 5.0], vec![(2, named("gap", 0))])
    );
    Ok(())
}

#[test]
fn json_fields_are_columns_and_a_garbled_line_is_a_lost_row() -> Result<()> {
    let port =
        serve(&["{\"a\":1,\"b\":{\"c\":true}}\n{\"a\":2}\n{\"a\":\0\n{\"b\":{\"c\":7},\"a\":4}\n"]);
    let table = connect(&format!("tcp://127.0.0.1:{port}?fields=b.c,a"))?;
    assert_eq!(table.columns()[0].name(), "b.c");
    let heard = hear(table, 9)?;
    assert_eq!(heard.text(), "[1.0, 1.0, NaN, 2.0, NaN, NaN, 7.0, 4.0]");
    assert_eq!(heard.tags, [(4, named("lost", 1))]);
    Ok(())
}

#[test]
fn a_sensor_keeps_the_order_of_its_fields_and_its_commas() -> Result<()> {
    for text in [
        &["{\"z\":20,\"a\":45}\n{\"z\":21,\"a\":46}\n"],
        &["booting\n20,45\n21,46\n"],
    ] {
        let table = connect(&format!("tcp://127.0.0.1:{}", serve(text)))?;
        assert_eq!(hear(table, 9)?.values, [20.0, 45.0, 21.0, 46.0]);
    }
    Ok(())
}

#[test]
fn a_bad_address_is_refused_without_its_credentials() {
    let closed = listener().1;
    for (address, words) in [
        ("upd://:9000".into(), "did you mean `udp`"),
        ("udp://127.0.0.1".into(), "it needs a port"),
        ("udp://:0?heder=sequence".into(), "did you mean `header`"),
        ("udp://:0?format=wav".into(), "not WAV"),
        ("serial:///no/such/port".into(), "No such file"),
        ("rtltcp://:1?gain=loud".into(), "gain must be"),
        (
            "mqtt://me:se/cr?et@127.0.0.1".into(),
            "mqtt://127.0.0.1: it needs a valid topic",
        ),
        (
            format!("mqtt://me:secret@127.0.0.1:{closed}/a?retry=0.1"),
            "gave up after retry=0.1",
        ),
        (
            format!("tcp://127.0.0.1:{closed}?retry=0"),
            "Connection refused",
        ),
        (
            format!("rtltcp://127.0.0.1:{}", serve(&["HTTP/1.1 400 Bad"])),
            "not an rtl_tcp server",
        ),
        (
            format!("tcp://127.0.0.1:{}?fields=b", serve(&["{\"a\":1}\n"])),
            "no field `b`, only a",
        ),
    ] {
        let address: String = address;
        let error = connect(&address)
            .map_err(Into::into)
            .and_then(|table| hear(table, 1))
            .err()
            .unwrap()
            .to_string();
        assert!(
            error.contains(words) && !error.contains("me:"),
            "{address}: {error}"
        );
    }
}

#[test]
#[cfg(not(feature = "hackrf"))]
fn a_missing_driver_names_its_feature() {
    assert!(
        connect("hackrf://")
            .err()
            .unwrap()
            .to_string()
            .contains("--features hackrf")
    );
}

#[test]
#[cfg(feature = "dummy")]
fn a_built_in_radio_is_tuned() -> Result<()> {
    let table = connect("dummy://?frequency=1e8&rate=1e6&gain=20")?;
    assert_eq!(
        (table.signal().frequency, table.signal().rate),
        (Some(1e8), Some(1e6))
    );
    assert_eq!(hear(table, 100_000)?.values, [0.0; 200_000]);
    Ok(())
}

#[test]
fn rtl_tcp_is_tuned_at_the_start_and_while_it_runs() -> Result<()> {
    let (listener, port) = listener();
    let table = connect(&format!(
        "rtltcp://127.0.0.1:{port}?frequency=868.3e6&rate=250e3&gain=-1.5"
    ))?;
    let (mut server, mut commands) = (listener.accept()?.0, [0; 20]);
    server.write_all(b"RTL0\0\0\0\x05\0\0\0\x1d\xff\0")?;
    server.read_exact(&mut commands)?;
    assert_eq!(
        commands,
        *b"\x02\0\x03\xd0\x90\x01\x33\xc1\x34\xe0\x03\0\0\0\x01\x04\xff\xff\xff\xf1"
    );

    let ((sender, samples), mut graph, runtime) = (unbounded(), Flowgraph::new(), Runtime::new());
    let (source, sink) = (
        TableSource::<Complex32>::new(table, &[vec![0, 1]])?,
        ChannelSink::<Complex32>::new(sender, 1),
    );
    connect!(graph, source.outputs[0] > sink);
    let running = runtime.start(graph)?;
    assert_eq!(samples.recv()?, [Complex32::new(1.0, -1.0)]);
    let retune = |text: &str| {
        block_on(
            running
                .handle()
                .call(source, "retune", Pmt::String(text.into())),
        )
    };
    assert!(
        matches!(retune("frequency=5e9")?, Pmt::String(refusal) if refusal.contains("at most"))
    );
    assert_eq!(retune("frequency=256")?, Pmt::Ok);
    server.read_exact(&mut commands[..5])?;
    assert_eq!(commands[..5], [1, 0, 0, 1, 0]);
    runtime.end_flag().store(true, Ordering::Relaxed);
    running.wait()?;
    Ok(())
}

#[test]
fn the_end_flag_flushes_the_tail_of_a_source_that_is_still_open() -> Result<()> {
    let ((samples, receiver), (sender, means)) = (bounded(2), unbounded());
    let (source, sink) = (
        ChannelSource::<f32>::new(receiver),
        ChannelSink::<f32>::new(sender, 1),
    );
    let mean = StageBlock::<f32>::new(
        Ufir::new(3)
            .lag(1)
            .design(&Model::polynomial(0).build()?)?
            .stage(),
    );
    let (mut graph, runtime) = (Flowgraph::new(), Runtime::new());
    connect!(graph, source > mean > sink);
    let running = runtime.start(graph)?;
    samples.send(vec![2.0, 4.0, 9.0])?;
    runtime.end_flag().store(true, Ordering::Relaxed);
    assert_eq!(
        Vec::from_iter(means.iter().flatten().map(f32::round)),
        [3.0, 5.0, 5.0]
    );
    running.wait()?;
    Ok(())
}

/// A sensor that says these things, with a pause after each, and the path of its port.
#[cfg(target_os = "linux")]
fn sensor(pause: u64, sayings: Vec<Vec<u8>>) -> String {
    use std::os::fd::AsRawFd;
    let (sensor, port) = serial2::SerialPort::pair().unwrap();
    let path = std::fs::read_link(format!("/proc/self/fd/{}", port.as_raw_fd())).unwrap();
    let mut settings = port.get_configuration().unwrap();
    settings.set_raw();
    port.set_configuration(&settings).unwrap();
    sensor.write_all(&sayings[0]).unwrap();
    spawn(move || {
        for saying in &sayings[1..] {
            sleep(Duration::from_millis(pause));
            sensor.write_all(saying).unwrap();
        }
        sleep(Duration::from_secs(10));
        drop(port);
    });
    format!("serial://{}", path.display())
}

#[test]
#[cfg(target_os = "linux")]
fn a_serial_sensor_is_joined_in_mid_line_or_before_its_header() -> Result<()> {
    let midline = sensor(
        10,
        vec![
            b"3.5,7\r\n21.5,".into(),
            b"8\r\n2\xff\x01\r\n22.5,9\r\n23.5,9\r\n".into(),
        ],
    );
    assert_eq!(
        hear(connect(&midline)?, 4)?.text(),
        "[21.5, 8.0, NaN, NaN, 22.5, 9.0, 23.5, 9.0]"
    );
    let booting = connect(&sensor(500, vec![vec![], b"celsius\n20\n".into()]))?;
    assert_eq!(booting.columns()[0].name(), "celsius");
    assert_eq!(hear(booting, 1)?.values, [20.0]);
    Ok(())
}

#[test]
#[cfg(target_os = "linux")]
fn binary_frames_are_found_by_their_sync_word_or_by_a_pause() -> Result<()> {
    // It starts in mid-frame, and the second whole frame loses a byte.
    let bytes = b"\x55\x01\x02\xaa\x55\0\x40\xaa\x55\x30\xaa\x55\0\x20\xaa\x55\0\x10";
    let heard = hear(
        connect(&(sensor(0, vec![bytes.into()]) + "?format=s16&sync=AA55"))?,
        4,
    )?;
    assert_eq!(
        (heard.text(), heard.tags),
        (
            "[0.5, NaN, 0.25, 0.125]".into(),
            vec![(1, named("lost", 1))]
        )
    );
    let paused = sensor(500, vec![vec![0x7f], vec![0, 0x40]]) + "?format=s16";
    assert_eq!(hear(connect(&paused)?, 1)?.values, [0.5]);
    Ok(())
}

#[test]
fn an_at_sign_never_moves_a_password_to_another_host() {
    let shown = |text: &str| text.parse::<Address>().map(|address| address.to_string());
    for (text, host_and_topic) in [
        ("mqtt://me:p@ss@right/a", "right/a"),
        ("mqtt://me:p/ss@right/a", "right/a"),
        ("mqtt://me:secret@right/a%40wrong/b", "right/a%40wrong/b"),
        ("mqtt://me:secret@[::1]:1/a", "[::1]:1/a"),
    ] {
        assert_eq!(shown(text).unwrap(), format!("mqtt://{host_and_topic}"));
    }
    for text in [
        "mqtt://me:secret@right/a@wrong/b",
        "mqtt://me:secret@right:1883/a?where=mail=a@wrong",
        "mqtt://me:sec/ret@right/a@wrong/b",
        "mqtt://me:1234/secret@right/a",
        "mqtt://right/a@wrong/b",
        "mqtt://[::1]/a@wrong/b",
    ] {
        let error = shown(text).unwrap_err().to_string();
        assert!(
            error.contains("in doubt") && !error.contains("sec"),
            "{text}: {error}"
        );
    }
}
