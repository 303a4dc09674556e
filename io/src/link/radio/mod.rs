//! Radios: `rtltcp://`, and `rtlsdr://`, `hackrf://`, `soapy://` and `dummy://`, which each need the
//! Cargo feature of their name.
//!
//! Each talks to its driver directly. FutureSDR's `seify` layer cannot switch a bias tee or change
//! a HackRF's gain while it runs, and its RTL-SDR driver puts power on the antenna unasked.

#[cfg(any(
    feature = "rtlsdr",
    feature = "hackrf",
    feature = "soapy",
    feature = "dummy"
))]
mod device;
#[cfg(feature = "dummy")]
mod dummy;
#[cfg(feature = "hackrf")]
mod hackrf;
mod rtl;
#[cfg(feature = "rtlsdr")]
mod rtlsdr;
mod rtltcp;
#[cfg(feature = "soapy")]
mod soapy;
mod tuning;

pub(crate) use tuning::Tuner;

use super::{Address, Link};
use crate::Result;

pub(super) fn source(address: &Address) -> Result<Link> {
    match address.scheme.as_str() {
        "rtltcp" => rtltcp::source(address),
        #[cfg(feature = "rtlsdr")]
        "rtlsdr" => device::source::<rtlsdr::RtlSdr>(address),
        #[cfg(feature = "hackrf")]
        "hackrf" => device::source::<hackrf::HackRf>(address),
        #[cfg(feature = "soapy")]
        "soapy" => device::source::<soapy::Soapy>(address),
        #[cfg(feature = "dummy")]
        "dummy" => device::source::<dummy::Dummy>(address),
        scheme => Err(address.refuse(format!(
            "this build lacks the driver; build it with `--features {scheme}`"
        ))),
    }
}
