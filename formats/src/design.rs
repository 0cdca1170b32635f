//! A circuit, from whichever netlist language it is written in.

use std::sync::Arc;

use faultline_core::Netlist;

use crate::bench;
use crate::error::{InputError, Warning, cap_warnings};
use crate::source::{Source, Text};

/// A circuit that has been read. Pattern files are read against it.
#[derive(Debug)]
pub struct Design {
    pub(crate) netlist: Arc<Netlist>,
    pub(crate) warnings: Vec<Warning>,
    pub(crate) language: Language,
}

/// What the netlist was written in, with whatever its reader keeps for the pattern readers.
#[derive(Debug)]
pub(crate) enum Language {
    Bench,
}

impl Design {
    /// Reads netlist files that together make one circuit. Only Verilog uses `libraries` and `top`.
    pub fn read(netlists: &[Source<'_>], libraries: &[Source<'_>], top: Option<&str>) -> Result<Self, InputError> {
        let texts = netlists.iter().map(|source| source.text()).collect::<Result<Vec<_>, _>>()?;
        let first = texts.first().ok_or_else(|| InputError::in_file("netlist", "no file was given"))?;
        if let Some(other) = texts.iter().find(|text| is_verilog(text) != is_verilog(first)) {
            return Err(other.error(0, "the netlist files must be all Verilog, or all .bench or .ckt"));
        }
        let mut design =
            if is_verilog(first) { read_verilog(&texts, libraries, top)? } else { read_bench(&texts, libraries)? };
        cap_warnings(&mut design.warnings);
        Ok(design)
    }

    /// The circuit.
    pub fn netlist(&self) -> &Arc<Netlist> {
        &self.netlist
    }

    /// What was odd in its files.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

fn is_verilog(text: &Text<'_>) -> bool {
    !bench::recognises(text) && ["module", "`"].iter().any(|mark| text.body.contains(mark))
}

fn read_bench(texts: &[Text<'_>], libraries: &[Source<'_>]) -> Result<Design, InputError> {
    let (netlist, mut warnings) = bench::read(texts)?;
    let unused = |library: &Source<'_>| Warning::in_file(library.name, "a .bench or .ckt netlist uses no library");
    warnings.extend(libraries.iter().map(unused));
    Ok(Design { netlist: Arc::new(netlist), warnings, language: Language::Bench })
}

fn read_verilog(texts: &[Text<'_>], _libraries: &[Source<'_>], _top: Option<&str>) -> Result<Design, InputError> {
    Err(texts[0].error(0, "Verilog netlists are not supported"))
}
