//! The WAV, IQ and SigMF recordings, against what others measured in them.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;

use crate::recordings::output;
use crate::support::numbers;

/// The rows as they are read, through a graph that only copies them.
fn samples(name: &str) -> Vec<Vec<f64>> {
    numbers(&output(&format!(
        "estimate {name} -m polynomial:order=0 -e ufir:horizon=1"
    )))
}

fn iq(name: &str) -> Vec<Complex64> {
    samples(name)
        .iter()
        .map(|row| Complex64::new(row[0], row[1]))
        .collect()
}

fn track(name: &str, keys: &[&str]) -> Vec<Vec<f64>> {
    numbers(&output(&format!(
        "run carrier --set input.path={name} --set {}",
        keys.join(" --set ")
    )))
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

#[test]
#[ignore = "needs the recordings"]
fn every_sample_of_a_format_has_its_stored_values() {
    let floats = [2.0, 3.0, -16411.0, 1019.0];
    for (name, frames, bits, stored) in [
        (
            "pcm8_mono.wav",
            4,
            8,
            &[147.0 - 128.0, 75.0 - 128.0, 217.0 - 128.0, 1.0 - 128.0][..],
        ),
        (
            "pcm16_stereo.wav",
            4,
            16,
            &[2.0, -3.0, 5.0, -7.0, 11.0, -13.0],
        ),
        ("float32_mono.wav", 4, 1, &floats),
        ("extensible_float32_mono.wav", 4, 1, &floats),
        (
            "extensible_pcm24_mono.wav",
            4,
            24,
            &[-17.0, 4_194_319.0, -6_291_437.0, 8_355_817.0],
        ),
        (
            "extensible_pcm32_stereo.wav",
            2,
            32,
            &[19.0, -229_373.0, 33_587_161.0, -2_147_483_497.0],
        ),
        (
            "rf64_pcm32_mono.wav",
            4410,
            32,
            &[9_538_171.0, 211_394_107.0, 428_130_516.0],
        ),
    ] {
        let rows = samples(&format!("format_{name}"));
        let codes = Vec::from_iter(
            rows.concat()
                .iter()
                .take(stored.len())
                .map(|value| value * 2_f64.powi(bits - 1)),
        );
        assert_eq!((rows.len(), &codes[..]), (frames, stored), "{name}");
    }
    let logo = samples("format_sigmf_logo.sigmf-meta");
    assert_eq!((logo.len(), logo[0].len()), (288_000, 2));
}

#[test]
#[ignore = "needs the recordings"]
fn every_iq_recording_has_its_measured_facts() {
    let doorbell = samples("iq_doorbell_fsk_868.3m_250k.cu8").concat();
    assert_eq!(doorbell.len(), 2 * 393_216);
    assert!(
        (mean(doorbell.iter().map(|value| f64::from(value.abs() == 1.0))) - 0.40).abs() < 0.005
    );

    let dmr = iq("iq_dmr_control_4fsk.sigmf-data");
    let turn: Complex64 = dmr.windows(2).map(|pair| pair[1] * pair[0].conj()).sum();
    assert_eq!(dmr.len(), 110_400);
    assert!((mean(dmr.iter().map(Complex64::norm_sqr)).sqrt() - 0.524).abs() < 0.0005);
    assert!((turn.arg() / TAU * 48e3 + 244.0).abs() < 0.5);

    assert_eq!(iq("iq_dcf77_carrier_12001.cs16").len(), 353_792);
    let dcf77 = track(
        "iq_dcf77_carrier_12001.cs16",
        &["input.rate=12001", "tracker.frequency=0"],
    );
    assert!((mean(dcf77.iter().map(|row| row[2])) - 0.012).abs() < 0.001);
}

#[test]
#[ignore = "needs the recordings"]
fn the_tracker_follows_the_satellite_and_the_mains() {
    assert_eq!(
        (
            samples("satellite_ao73_bpsk.wav").len(),
            samples("mains_enf_whu_001.wav").len()
        ),
        (267_743, 192_801)
    );
    let beacon = track(
        "satellite_ao73_bpsk.wav",
        &[
            "tracker.frequency=1100",
            "tracker.span=50",
            "tracker.power=2",
        ],
    );
    for (time, hertz) in [
        (1.25, 1109.0),
        (2.25, 1103.0),
        (3.25, 1091.0),
        (4.25, 1079.0),
    ] {
        let row = beacon.iter().find(|row| row[0] >= time).unwrap();
        assert!((row[2] - hertz).abs() < 5.0, "{row:?}");
    }
    let mains = track("mains_enf_whu_001.wav", &["tracker.frequency=50"]);
    assert!((mean(mains.iter().map(|row| row[2])) - 50.009).abs() < 0.0005);
}
