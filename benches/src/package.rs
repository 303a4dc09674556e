//! The Python package beside Python's own tools. Both sides are peers, each in an interpreter of its own.

use anyhow::Result;

use crate::peer::{Peer, Program};
use crate::race::{agree, race};

pub fn against_its_peer(work: &str) -> Result<[f64; 2]> {
    let start = |side: &str| Peer::start(Program::Package, &format!("{work} {side}"), &[]);
    let (ours, theirs) = (start("ours")?, start("theirs")?);
    agree(&ours.output::<f64>()?, &theirs.output::<f64>()?, 1e-7)?;
    race(ours.runner(), theirs.runner())
}
