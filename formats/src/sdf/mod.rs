//! SDF 2.1 and 3.0 (IEEE 1497): the delays of a design's cells and wires.
//!
//! `parser` streams the file's entries to `annotations`, which finds their pins and keeps the last word on each.
//! `clock_tree` adds up the way to each register's clock. The rest of a timing check, and pulse limits, are skipped.

mod annotations;
mod clock_tree;
mod condition;
mod entry;
mod lexer;
mod parser;
mod pins;
mod timing;

use faultline_core::Delays;

use self::annotations::Annotations;
use crate::design::{Design, Language};
use crate::error::{InputError, Warning};
use crate::source::Source;

/// The delays of an SDF file, laid on a design.
#[derive(Debug)]
#[non_exhaustive]
pub struct SdfDelays {
    /// The delays.
    pub delays: Delays,
    /// What did not fit the design.
    pub warnings: Vec<Warning>,
}

/// Reads an SDF file. Of three values it takes the typical one, or else the largest. A file that fits the design only
/// in small part is refused, since wrong delays would rank the wrong suspect first.
pub fn read_sdf(design: &Design, source: Source<'_>) -> Result<SdfDelays, InputError> {
    let text = source.text()?;
    if matches!(design.language, Language::Bench) {
        return Err(text.error(0, "an SDF file names the pins of cells, so it needs a Verilog netlist"));
    }
    let mut annotations = Annotations::new(design.netlist(), &text);
    parser::parse(&text, |cell, entry| annotations.add(cell, entry))?;
    let (timing, warnings) = annotations.finish()?;
    Ok(SdfDelays { delays: timing.into_delays(), warnings })
}
