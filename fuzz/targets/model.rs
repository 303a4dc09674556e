//! A model file. One that is accepted can be written again, and designed for.

#![no_main]

use recede::Model;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(model) = Model::from_toml(text) {
        let again = Model::from_toml(&model.to_toml()).unwrap();
        assert_eq!(again.transition(), model.transition());
        for stage in [
            "ufir:horizon=6,lag=2",
            "mvf:horizon=6",
            "kalman",
            "plant",
            "ekf",
            "ukf",
            "rts",
            "mhe:horizon=3",
        ] {
            recede_fuzz::run(stage, &model);
        }
    }
});
