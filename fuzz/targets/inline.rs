//! The inline form of a stage and, on a second line, of its model. Also addresses and formats.

#![no_main]

use recede::{Model, Settings};
use recede_io::{Address, Format};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let _either_way = (text.parse::<Address>(), text.parse::<Format>());
    if let Ok(settings) = text.parse::<Settings>() {
        let _either_way = settings.to_string().parse::<Settings>();
    }
    let (stage, model) = text
        .split_once('\n')
        .unwrap_or((text, "polynomial:order=1,Q=1,R=1"));
    if let Ok(model) = model.parse::<Model>() {
        recede_fuzz::run(stage, &model);
    }
});
