//! A formula. One that is accepted can be written again, and each estimator runs on it.

#![no_main]

use recede::Model;

libfuzzer_sys::fuzz_target!(|formula: &str| {
    let text = format!(
        "inputs = ['u']\nx0 = 1\nP0 = 1\nQ = 1\nR = 1\n[dynamics]\na = '''{formula}'''\nb = 'b'\n[measurements]\ny = '''{formula}'''"
    );
    if let Ok(model) = Model::from_toml(&text) {
        assert_eq!(Model::from_toml(&model.to_toml()).unwrap(), model);
        for stage in ["plant", "ekf", "ukf", "rts", "guarded:horizon=3"] {
            recede_fuzz::run(stage, &model);
        }
    }
});
