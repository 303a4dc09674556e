//! Several series in one stream.

use recede::{BySeries, Chunk, Design, Estimator, Event, Port, Stage};

fn design(text: &str) -> Design {
    let model = "polynomial:order=1,Q=0.1,R=1".parse().unwrap();
    text.parse::<Estimator>().unwrap().design(&model).unwrap()
}

fn run(design: &Design, samples: &[f64], series: &[f64], size: usize) -> (Vec<f64>, Vec<Event>) {
    let (mut stage, mut rows, mut events, mut filled) =
        (design.stage(), vec![0.0; 2 * samples.len()], Vec::new(), 0);
    for (samples, series) in samples.chunks(size).zip(series.chunks(size)) {
        let chunk = Chunk::new(samples, &mut rows[filled..]).with_input(Port::SERIES, series);
        filled += 2 * stage.process(chunk.with_events(&mut events)).unwrap();
    }
    while filled < rows.len() {
        let end = rows.len().min(filled + 2 * size);
        let written = stage
            .flush(Chunk::new(&[], &mut rows[filled..end]))
            .unwrap();
        assert!(written > 0);
        filled += 2 * written;
    }
    (rows, events)
}

#[test]
fn each_series_gets_its_own_rows_however_the_stream_is_cut() {
    let series = Vec::from_iter((0..300_u32).map(|k| f64::from(k * k * 7919 % 101 % 3)));
    let samples =
        Vec::from_iter((0..300_u32).map(|k| f64::from(k * k % 13) + 50.0 * series[k as usize]));
    for text in ["kalman", "mvf:horizon=9,lag=4", "rts"] {
        let one = design(text);
        let (ports, chosen) = (one.stage::<f64>().ports().clone(), one.clone());
        let late = BySeries::chosen(&ports, 40, move |_, record| {
            (record.measurements().len() == 40).then(|| chosen.clone())
        });
        for (all, size) in [
            (BySeries::new(&one), 1),
            (BySeries::new(&one), 300),
            (late.clone(), 7),
            (late, 300),
        ] {
            let rows = run(&all.design(), &samples, &series, size).0;
            for number in [0.0, 1.0, 2.0] {
                let own = || (0..300).filter(|&k| series[k] == number);
                let want = one
                    .stage()
                    .run(&Vec::from_iter(own().map(|k| samples[k])))
                    .unwrap();
                let have = own().flat_map(|k| [rows[2 * k], rows[2 * k + 1]]);
                assert!(
                    have.zip(want)
                        .all(|(a, b)| (a - b).abs() < 1e-9 || (a.is_nan() && b.is_nan())),
                    "{text}, {size}"
                );
            }
        }
    }
}

#[test]
fn a_series_that_is_silent_too_long_starts_afresh() {
    let series = Vec::from_iter((0..100).map(|k| f64::from((3..97).contains(&k))));
    let samples = Vec::from_iter((0..100).map(|k| f64::from(if k < 3 { k } else { 500 - k })));
    let all = BySeries::new(&design("ufir:horizon=5,lag=2"))
        .patience(10)
        .design();
    let (rows, events) = run(&all, &samples, &series, 1);
    assert!(
        rows.chunks(2)
            .zip(&samples)
            .all(|(row, sample)| (row[0] - sample).abs() < 1e-9)
    );
    assert!(
        events
            .iter()
            .map(|event| (event.row, event.name))
            .eq([(97, "resumed")])
    );
}

#[test]
fn a_series_with_no_design_is_nan_and_a_bad_number_is_refused() {
    let ports = design("kalman").stage::<f64>().ports().clone();
    let none = BySeries::chosen(&ports, 2, |_, _| None).design();
    assert!(
        run(&none, &[1.0; 5], &[0.0; 5], 2)
            .0
            .iter()
            .all(|value| value.is_nan())
    );
    let refusal = none
        .stage()
        .process(Chunk::new(&[1.0], &mut [0.0; 2]).with_input(Port::SERIES, &[0.5]));
    assert!(refusal.unwrap_err().to_string().contains("whole number"));
}
