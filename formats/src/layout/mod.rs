//! A design's layout, from LEF (the layers, vias and cells) and DEF (where the cells and wires lie), versions 5.6 to 5.8.
//!
//! A DEF file can be larger than memory, so it is read as a stream, and each net goes to core as soon as it ends.

mod components;
mod def;
mod geometry;
mod lef;
mod matching;
mod ports;
mod routing;
mod technology;
mod via;
mod words;

use faultline_core::ChipLayout;

pub use self::matching::LayoutMatch;
use crate::design::Design;
use crate::error::{InputError, Warning, cap_warnings};
use crate::source::Source;

/// A layout that has been read, and found to be the design's.
#[derive(Debug)]
#[non_exhaustive]
pub struct LayoutFiles {
    /// The cells and wires.
    pub layout: ChipLayout,
    /// How much of the netlist it covers.
    pub matching: LayoutMatch,
    /// What was odd or missing.
    pub warnings: Vec<Warning>,
}

/// Reads LEF files, in any order, and a DEF file. A layout whose cells or connections contradict the netlist's is
/// refused, since it would send a lab to the wrong place.
pub fn read_layout(design: &Design, lefs: &[Source<'_>], def: Source<'_>) -> Result<LayoutFiles, InputError> {
    if lefs.is_empty() {
        return Err(InputError::in_file(def.name, "a DEF file needs the LEF files of its technology and its cells"));
    }
    let mut warnings = Vec::new();
    let (layout, matching) = def::read(design.netlist(), lef::read(lefs)?, def, &mut warnings)?;
    cap_warnings(&mut warnings);
    Ok(LayoutFiles { layout, matching, warnings })
}
