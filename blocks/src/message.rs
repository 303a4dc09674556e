//! The message port `retune`.

use std::fmt::Display;

use futuresdr::runtime::Pmt;

/// Applies the settings in a message. The answer is `Pmt::Ok`, or the reason for a refusal.
pub(crate) fn answer<E: Display>(message: &Pmt, apply: impl FnOnce(&str) -> Result<(), E>) -> Pmt {
    let refusal = match message {
        Pmt::String(text) if text.contains('=') => {
            apply(text).err().map(|refusal| refusal.to_string())
        }
        // The sender of the settings has finished, which is no reason for the stream to stop.
        Pmt::Finished => None,
        _ => Some("retune takes a string such as Q=1e-3,R=0.1".into()),
    };
    refusal.map_or(Pmt::Ok, |refusal| {
        futuresdr::tracing::warn!("settings refused: {refusal}");
        Pmt::String(refusal)
    })
}
