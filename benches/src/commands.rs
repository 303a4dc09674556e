//! The command itself, from its start to its exit.

use std::fmt::Write as _;
use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bytemuck::cast_slice;
use recede::{Model, Real};
use wait4::{ResourceUsage, Wait4};

use crate::filters::{check, taps};
use crate::ours::{PAPER, design, gains, noise};
use crate::peer::{Peer, Program, repository};
use crate::race::{Runner, agree, per_wall_second, race};

const FILTER: &str = "-m polynomial:order=2,Q=1e-4,R=0.01 -e mvf:horizon=80";

/// Starts `recede`, on the cores that are listed.
fn start(folder: &Path, cores: &str, line: &str) -> Result<Child> {
    let mut command = Command::new("taskset");
    command
        .args(["--cpu-list", cores])
        .arg(repository().join("target/release/recede"))
        .args(line.split_whitespace());
    command
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .context("cannot start taskset")
}

fn finish(mut child: Child) -> Result<ResourceUsage> {
    let usage = child.wait4()?;
    ensure!(usage.status.success(), "recede failed: {}", usage.status);
    Ok(usage.rusage)
}

fn run(folder: &Path, line: &str) -> Result<ResourceUsage> {
    finish(start(folder, "0,1", line)?)
}

fn runner(folder: &Path, line: String, rows: usize) -> Runner {
    let folder = folder.to_owned();
    per_wall_second(move || run(&folder, &line).map(|_| rows))
}

/// The rows for each CPU-second of the whole command.
pub fn cpu_runner(folder: &Path, line: String, rows: usize) -> Runner {
    let folder = folder.to_owned();
    Box::new(move || {
        run(&folder, &line).map(|usage| rows as f64 / (usage.utime + usage.stime).as_secs_f64())
    })
}

/// Both sides read the same file of `f32` samples, and write to nowhere.
pub fn against_gnu_radio<T: Real>(horizon: usize) -> Result<[f64; 2]> {
    const ROWS: usize = 20_000_000;
    let estimator = format!("mvf:horizon={horizon}");
    let (filter, stream) = (design(PAPER, &estimator)?, noise::<f32>(ROWS, 1)?);
    let (input, taps) = (&stream[..32_768], taps::<f32>(&filter)?.concat());
    let files = [
        ("taps", &taps[..]),
        ("input", input),
        ("stream.f32", &stream),
    ];
    let peer = Peer::start(
        Program::GnuRadio,
        "file",
        &files.map(|(name, values)| (name, cast_slice(values))),
    )?;
    check(&filter, input, &peer.output::<f32>()?, 1e-5)?;
    let bits = 8 * size_of::<T>();
    let line = format!(
        "estimate stream.f32 -m {PAPER} -e {estimator} --precision f{bits} --output-format f{bits}"
    );
    race(cpu_runner(peer.folder(), line, ROWS), peer.runner())
}

/// A table of a time and a walk in noise.
fn table(rows: usize) -> Result<String> {
    let (mut text, mut level) = ("t,y\n".to_owned(), 0.0);
    for (row, draws) in noise::<f64>(2 * rows, 1)?.chunks(2).enumerate() {
        level += 0.1 * draws[0];
        writeln!(text, "{row},{:.6}", level + draws[1])?;
    }
    Ok(text)
}

pub fn csv() -> Result<[f64; 2]> {
    const ROWS: usize = 1_000_000;
    let filter = design("polynomial:order=2,Q=1e-4,R=0.01", "mvf:horizon=80")?;
    let taps = Vec::from_iter(
        gains(&filter)?
            .gains()
            .row_iter()
            .flat_map(|row| Vec::from_iter(row.iter().rev().copied())),
    );
    let peer = Peer::start(
        Program::Scientific,
        "table",
        &[
            ("taps", cast_slice(&taps)),
            ("input.csv", table(ROWS)?.as_bytes()),
        ],
    )?;
    let line = format!("estimate input.csv {FILTER} -o ours.csv");
    run(peer.folder(), &line)?;
    let states = |name: &str| -> Result<Vec<f64>> {
        let text = std::fs::read_to_string(peer.folder().join(name))?;
        Ok(text
            .lines()
            .skip(80)
            .flat_map(|line| line.split(',').skip(1))
            .map(str::parse)
            .collect::<Result<_, _>>()?)
    };
    agree(&states("ours.csv")?, &states("output")?, 1e-12)?;
    race(runner(peer.folder(), line, ROWS), peer.runner())
}

pub fn fit() -> Result<[f64; 2]> {
    const ROWS: usize = 100_000;
    let line =
        "simulate -m polynomial:order=2,Q=1e-10,R=0.01 --count 100000 --emit measured -o input.csv";
    let folder = tempfile::tempdir()?;
    run(folder.path(), line)?;
    let model = "polynomial:order=2,Q=1".parse::<Model>()?.discretize()?;
    let noise = model.process_noise().context("the model has Q")?;
    let matrices = [model.transition().transpose().as_slice(), noise.as_slice()].concat();
    let input = std::fs::read(folder.path().join("input.csv"))?;
    let peer = Peer::start(
        Program::Scientific,
        "fit",
        &[("matrices", cast_slice(&matrices)), ("input.csv", &input)],
    )?;
    let line = "fit input.csv -m polynomial:order=2 -o ours.toml".to_owned();
    run(peer.folder(), &line)?;
    let fitted = Model::from_settings(&recede::Settings::from_toml(&std::fs::read_to_string(
        peer.folder().join("ours.toml"),
    )?)?)?;
    for (ours, theirs) in [fitted.process_noise(), fitted.measurement_noise()]
        .into_iter()
        .zip(peer.output::<f64>()?)
    {
        agree(
            ours.context("the fit has both noises")?.as_slice(),
            &[theirs],
            1e-2,
        )?;
    }
    race(runner(peer.folder(), line, ROWS), peer.runner())
}

/// Two slices of a recording on a core each, against the whole on one.
pub fn slices() -> Result<[f64; 2]> {
    const HALF: usize = 20_000_000;
    let folder = std::rc::Rc::new(tempfile::tempdir()?);
    run(
        folder.path(),
        &format!(
            "simulate --source gaussian --count {} -o input.f32",
            2 * HALF
        ),
    )?;
    let line = "estimate input.f32 -m polynomial:order=2,Q=1e-15,R=0.01 -e mvf:horizon=1024 --output-format f64";
    let (shared, slice) = (folder.clone(), move |core: usize| {
        format!("{line} --start {} --count {HALF}", core * HALF)
    });
    let both = per_wall_second(move || {
        let [first, second] =
            [0, 1].map(|core| start(shared.path(), &core.to_string(), &slice(core)));
        finish(first?).and(finish(second?)).map(|_| 2 * HALF)
    });
    race(
        both,
        per_wall_second(move || finish(start(folder.path(), "0", line)?).map(|_| 2 * HALF)),
    )
}

/// How time and memory grow from a million rows of CSV to ten million.
pub fn scaling() -> Result<String> {
    let folder = tempfile::tempdir()?;
    let mut best = [(f64::MAX, u64::MAX); 2];
    for (name, rows) in [("0.csv", 1_000_000), ("1.csv", 10_000_000)] {
        run(
            folder.path(),
            &format!("simulate --source gaussian --count {rows} -o {name}"),
        )?;
    }
    for size in [0, 1].repeat(5) {
        let (begun, child) = (
            Instant::now(),
            start(
                folder.path(),
                "0,1",
                &format!("estimate {size}.csv {FILTER}"),
            )?,
        );
        let memory = watch_memory(child.id(), |_| false).1;
        finish(child)?;
        best[size] = (
            best[size].0.min(begun.elapsed().as_secs_f64()),
            best[size].1.min(memory),
        );
    }
    let [(short, small), (long, large)] = best;
    Ok(format!(
        "At ten times the input, time is {:.1} times as long, and peak memory goes from {small} to {large} KiB.",
        long / short
    ))
}

/// The peak memory of a process, in KiB: once `is_warm`, and at its end. What `wait4` reports would
/// include the memory of this process.
fn watch_memory(process: u32, is_warm: impl Fn(Duration) -> bool) -> (u64, u64) {
    let peak = || -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
        status
            .split_once("VmHWM:")?
            .1
            .split_whitespace()
            .next()?
            .parse()
            .ok()
    };
    let (begun, mut early, mut last) = (Instant::now(), 0, 0);
    while let Some(now) = peak() {
        (early, last) = (
            if early == 0 && is_warm(begun.elapsed()) {
                now
            } else {
                early
            },
            now,
        );
        std::thread::sleep(Duration::from_millis(2));
    }
    (early, last)
}

/// The spur canceller on a loopback `rtl_tcp` that, like the real one, drops what it cannot send.
pub fn spur() -> Result<String> {
    const RATE: usize = 2_400_000;
    const SECONDS: usize = 30;
    const BLOCK: usize = RATE / 100;
    let (folder, listener) = (tempfile::tempdir()?, TcpListener::bind("127.0.0.1:0")?);
    let address = format!(
        "rtltcp://{}?rate={RATE}&retry=0&settle=0",
        listener.local_addr()?
    );
    let line = format!(
        "run spur --set input.path={address} --set spur.frequency=3e5 --set output.path=out.cf32"
    );
    let (begun, child) = (Instant::now(), start(folder.path(), "0,1", &line)?);
    let (process, mut client) = (child.id(), listener.accept()?.0);
    let memory = std::thread::spawn(move || watch_memory(process, |time| time.as_secs() >= 5));

    let tone =
        |k: usize| (std::f64::consts::TAU * ((k / 2) as f64 / 8.0 - (k % 2) as f64 / 4.0)).cos();
    let block = Vec::from_iter(
        (0..)
            .zip(noise::<f64>(2 * BLOCK, 1)?)
            .map(|(k, draw)| (128.0 + 60.0 * tone(k) + 10.0 * draw) as u8),
    );
    client.write_all(b"RTL0\0\0\0\x05\0\0\0\x1d")?;
    let (first, mut dropped) = (Instant::now(), 0);
    for index in 0..100 * SECONDS as u32 {
        let due = first + Duration::from_millis(10) * index;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        match due.elapsed() < Duration::from_millis(250) {
            true => client.write_all(&block)?,
            false => dropped += BLOCK,
        }
    }
    client.shutdown(std::net::Shutdown::Write)?;
    let (early, late) = memory
        .join()
        .map_err(|_| anyhow::anyhow!("the memory could not be watched"))?;
    // To the canceller a radio that goes away is an error, so its status says nothing here.
    let usage = { child }.wait4()?.rusage;
    let share = (usage.utime + usage.stime).as_secs_f64() / begun.elapsed().as_secs_f64();
    let lost =
        RATE * SECONDS - std::fs::metadata(folder.path().join("out.cf32"))?.len() as usize / 8;
    Ok(format!(
        "The spur canceller took 2.4 million samples a second for {SECONDS} s on {:.1}% of a core, and wrote them to a file. \
         {lost} were lost ({dropped} by the server). Peak memory was {early} KiB after 5 s, and {late} KiB at the end.",
        100.0 * share
    ))
}
