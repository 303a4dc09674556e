//! `rtlsdr://`, `hackrf://`, `soapy://` and `dummy://`: radios through FutureSDR's `seify` layer.
//! Each scheme needs the Cargo feature of its name.

use super::{Address, Link};
use crate::Result;

pub(super) fn source(address: &Address) -> Result<Link> {
    let built = [
        ("rtlsdr", cfg!(feature = "rtlsdr")),
        ("hackrf", cfg!(feature = "hackrf")),
        ("soapy", cfg!(feature = "soapy")),
        ("dummy", cfg!(feature = "dummy")),
    ];
    let scheme = address.scheme.as_str();
    match built.contains(&(scheme, true)) {
        #[cfg(feature = "seify")]
        true => driven::source(address),
        _ => Err(address.refuse(format!(
            "this build lacks the driver; build it with `--features {scheme}`"
        ))),
    }
}

#[cfg(feature = "seify")]
mod driven;
