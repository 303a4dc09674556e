//! The estimators of equations on bad ground: faults, outliers, missing inputs, and formulas with no value.

use std::f64::consts::{PI, TAU};

use recede::{Port, Record};

use crate::nonlinear::{BEHIND, KINDS, PENDULUM, estimate, events, model, plant, record};
use crate::support::{Streams, assert_close, drive, run, stage_of};

#[test]
fn one_horizon_after_a_fault_the_rows_are_those_of_a_clean_run() {
    for (text, seed, fault) in [PENDULUM, BEHIND].into_iter().flat_map(|text| {
        (0..)
            .zip([9999.0, -3.0, 1e12, 1e300, f64::NAN, 0.0])
            .map(move |(seed, fault)| (text, seed, fault))
    }) {
        let model = model(text);
        let (clean, n) = (plant(&model, 100, seed).0, model.states());
        for port in clean
            .keys()
            .filter(|&&port| port == Port::INPUT || fault.is_finite())
        {
            let (mut faulty, width) = (clean.clone(), clean[port].len() / 100);
            faulty.get_mut(port).unwrap()[25 * width..50 * width].fill(fault);
            let [want, have] =
                [&clean, &faulty].map(|inputs| run("mhe:horizon=20,lag=4", &model, inputs));
            for output in [Port::OUTPUT, Port::SD] {
                assert_close(
                    &have[output][65 * n..],
                    &want[output][65 * n..],
                    1e-6,
                    &format!("{fault} on {port} of {:?}", model.state_names()),
                );
            }
        }
    }
}

#[test]
fn a_state_that_the_window_does_not_determine_is_missing_and_the_others_are_given() {
    let text = "x0 = 1\nQ = 0\nR = 1\ndynamics = { a = 'a', b = 'b', c = 'c', unseen = 'unseen + a', fresh = '5' }\nmeasurements = { square = 'a^2', sum = 'b + c' }";
    let estimates = estimate(
        "mhe:horizon=2",
        &model(text),
        Record::new(&[8.0, 1.0, 10.0, 3.0]),
    );
    let last = |port| Vec::from_iter(estimates.port(port).unwrap().row(1).iter().copied());
    assert_close(
        &last(Port::OUTPUT),
        &[3.0, f64::NAN, f64::NAN, f64::NAN, 5.0],
        1e-9,
        "the states",
    );
    assert_close(
        &last(Port::SD),
        &[72.0_f64.sqrt().recip(), f64::NAN, f64::NAN, f64::NAN, 0.0],
        1e-6,
        "their deviations",
    );
}

#[test]
fn a_formula_with_no_value_gives_missing_rows_that_are_counted_and_then_recovery() {
    // A wild sample drives the level below zero. The last model starts where its range has no slope.
    let tank = "x0 = 1\nP0 = 1\nQ = 1e-3\nR = 1e-2\ndynamics.level = 'level'\nmeasurements.y = 'sqrt(level)'";
    let cases = [
        (tank.to_owned(), -50.0),
        (tank.to_owned(), 1e300),
        (
            tank.replace("= 'level'", "= 'level + 1e-3 * log(level / 4)'"),
            -50.0,
        ),
        (
            "continuous = true\ndt = 1\n".to_owned()
                + &tank.replace("= 'level'", "= '0.01 * (2 - sqrt(level))'"),
            -50.0,
        ),
        (tank.replace("x0 = 1", "x0 = 0"), f64::NAN),
        (tank.replace("x0 = 1", "x0 = -0.5"), f64::NAN),
    ];
    for ((text, spike), kind) in cases.iter().flat_map(|case| KINDS.map(|kind| (case, kind))) {
        let mut samples = [2.0; 400];
        samples[30] = *spike;
        let estimates = estimate(kind, &model(text), Record::new(&samples));
        let (levels, place) = (
            estimates.states().unwrap(),
            format!("{kind}, {spike}, {text}"),
        );
        let mut counted = [
            events(&estimates, "domain"),
            events(&estimates, "unconverged"),
        ]
        .concat();
        counted.sort_unstable();
        assert_eq!(
            Vec::from_iter((0..400).filter(|&k| levels[k as usize].is_nan())),
            counted,
            "{place}"
        );
        assert!(
            counted.len() < 40 && (levels[399] - 4.0).abs() < 0.01,
            "{place}: {counted:?}, {}",
            levels[399]
        );
        assert!(
            !counted.is_empty() || kind.starts_with("mhe") || kind == "rts",
            "{place}"
        );
    }
}

#[test]
fn equations_that_blow_up_or_are_stiff_end_in_missing_rows() {
    for (slope, kind) in ["x^2 + 1", "-1e12 * sin(x)"]
        .into_iter()
        .flat_map(|slope| KINDS.map(|kind| (slope, kind)))
    {
        let model = model(&format!(
            "continuous = true\ndt = 5\nx0 = 1\nP0 = 1\nQ = 1\nR = 1\ndynamics.x = '{slope}'\nmeasurements.y = 'x'"
        ));
        let estimates = estimate(kind, &model, Record::new(&[1.0; 3]));
        assert!(
            estimates.states().unwrap()[2].is_nan() && events(&estimates, "domain").contains(&2),
            "{kind}, {slope}"
        );
    }
}

#[test]
fn the_gate_takes_outliers_for_missing_and_follows_a_step() {
    let model = model(BEHIND);
    let clean = plant(&model, 120, 5).0;
    for kind in KINDS {
        let gated = format!(
            "{kind}{}gate=1e-6",
            if kind.contains(':') { ',' } else { ':' }
        );
        let [spiked, thinned] = [500.0, f64::NAN].map(|value| {
            let mut samples = clean[Port::INPUT].clone();
            (samples[2 * 40], samples[2 * 41], samples[2 * 90]) = (value, value, value);
            samples
        });
        let (have, want) = (
            estimate(&gated, &model, Record::new(&spiked)),
            estimate(kind, &model, Record::new(&thinned)),
        );
        assert_eq!(events(&have, "outlier"), [40, 41, 90], "{kind}");
        assert_close(
            have.states().unwrap().as_slice(),
            want.states().unwrap().as_slice(),
            1e-6,
            kind,
        );
        let ungated = estimate(kind, &model, Record::new(&spiked));
        assert!(
            events(&ungated, "wild").contains(&40) || events(&ungated, "misfit").contains(&40),
            "{kind}"
        );

        let stepped =
            Vec::from_iter((0..120).flat_map(|k| [if k < 60 { 10.0 } else { 16.0 }, 2.8]));
        let estimates = estimate(&gated, &model, Record::new(&stepped));
        assert_eq!(
            (events(&estimates, "outlier"), events(&estimates, "step")),
            (vec![60, 61, 62], vec![63]),
            "{kind}"
        );
        assert!(
            (estimates.port(Port::FITTED).unwrap()[(85, 0)] - 16.0).abs() < 0.1,
            "{kind}"
        );
    }
}

#[test]
fn angles_are_wrapped_also_if_the_formulas_wrap_them() {
    let samples = Vec::from_iter((0..100).map(|k| (0.4 * f64::from(k) + PI).rem_euclid(TAU) - PI));
    for (next, kind) in ["phase + 0.4", "atan2(sin(phase + 0.4), cos(phase + 0.4))"]
        .into_iter()
        .flat_map(|next| KINDS.map(|kind| (next, kind)))
    {
        let model = model(&format!(
            "angles = ['phase']\nP0 = 0.1\nQ = 0.01\nR = 0.1\ndynamics.phase = '{next}'\nmeasurements.phase = 'phase'"
        ));
        let turned = Vec::from_iter(samples.iter().map(|phase| phase.rem_euclid(TAU)));
        assert_close(
            estimate(kind, &model, Record::new(&turned))
                .states()
                .unwrap()
                .as_slice(),
            &samples,
            1e-9,
            kind,
        );
    }
}

#[test]
fn a_missing_input_keeps_its_last_value() {
    let model = model(PENDULUM);
    let whole = plant(&model, 30, 1).0;
    let mut sparse = whole.clone();
    let mut held = Streams::from_iter(
        whole
            .iter()
            .map(|(port, frames)| (*port, frames[frames.len() / 15..].to_vec())),
    );
    [0, 1, 10, 11]
        .into_iter()
        .for_each(|k| sparse.get_mut(Port::CONTROL).unwrap()[k] = f64::NAN);
    held.get_mut(Port::CONTROL).unwrap()[8..10].fill(whole[Port::CONTROL][9]);
    for kind in KINDS {
        let estimates = estimate(kind, &model, record(&sparse));
        assert_eq!(
            [
                events(&estimates, "no_input"),
                events(&estimates, "held_input")
            ],
            [[0, 1], [10, 11]]
        );
        let want = [
            vec![f64::NAN; 4],
            run(kind, &model, &held).remove(Port::OUTPUT).unwrap(),
        ]
        .concat();
        assert_close(
            &drive(&mut stage_of(kind, &model), &sparse, || 1)[Port::OUTPUT],
            &want,
            0.0,
            kind,
        );
    }
}

#[test]
fn a_vast_amplitude_does_not_win_by_explaining_anything() {
    let model = model(
        "angles = ['phase']\nx0 = { pace = 0.3, size = 1 }\nP0 = { phase = 0.1, pace = 1e-3, size = 0.1 }\nQ = { phase = 1e-4 }\nR = 0.01\n\
        dynamics = { phase = 'phase + pace', pace = 'pace', size = 'size' }\nmeasurements.y = 'size * sin(phase)'",
    );
    for (seed, kind) in
        (0..4).flat_map(|seed| [(seed, "mhe:horizon=25"), (seed, "guarded:horizon=25")])
    {
        let (inputs, truth) = plant(&model, 700, seed);
        let states = run(kind, &model, &inputs).remove(Port::OUTPUT).unwrap();
        let is_right = |row: &usize| (states[3 * row + 1].abs() - truth[1]).abs() < 0.05;
        assert!((100..700).filter(is_right).count() > 590, "{kind}, {seed}");
    }
}

#[test]
fn empty_rows_at_the_start_of_a_window_change_nothing() {
    let model = model(
        "continuous = true\ndt = 0.1\nx0 = { x = 2 }\nQ = { v = 0.01 }\nR = 0.01\ndynamics = { x = 'v', v = '2 * (1 - x^2) * v - x' }\nmeasurements.y = 'x'",
    );
    let mut samples = plant(&model, 100, 1).0.remove(Port::INPUT).unwrap();
    samples[30..70].fill(f64::NAN);
    let [whole, after] = [0, 70].map(|first| {
        stage_of("mhe:horizon=25", &model)
            .run(&samples[first..])
            .unwrap()
    });
    assert_close(&whole[2 * 73..], &after[2 * 3..], 1e-5, "after the gap");
}

#[test]
fn the_smoother_gives_rows_at_which_its_filter_left_the_domain() {
    let model = model(
        "x0 = 0\nP0 = 100\nQ = 0\nR = 1e-4\ndynamics.level = 'level'\nmeasurements.y = 'sqrt(level)'",
    );
    let estimates = estimate("rts", &model, Record::new(&[0.5; 10]));
    assert_close(
        estimates.states().unwrap().as_slice(),
        &[0.25; 10],
        1e-6,
        "the level",
    );
}
