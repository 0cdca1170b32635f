//! Cells' transistors, from SPICE or CDL. Only the subcircuits that a design uses are looked into.

mod flatten;
mod roles;
mod syntax;
mod value;

use faultline_core::{CellType, DefectSource};

use self::syntax::SpiceDefinitions;
use crate::error::{InputError, ReadResult};
use crate::source::Text;

/// The subcircuits of some files.
pub(crate) struct TransistorLibrary<'a> {
    definitions: SpiceDefinitions<'a>,
}

impl<'a> TransistorLibrary<'a> {
    pub(crate) fn parse(files: &[&'a Text<'a>]) -> ReadResult<Self> {
        let mut definitions = SpiceDefinitions::default();
        for file in files {
            definitions.read(file)?;
        }
        Ok(TransistorLibrary { definitions })
    }

    /// A cell's transistors, or why they cannot be used. `None` if no subcircuit has its name.
    pub(crate) fn source(&self, cell: &CellType) -> Option<Result<DefectSource, InputError>> {
        let subcircuit = self.definitions.subcircuit(&cell.name)?;
        Some(flatten::flatten(&self.definitions, subcircuit).and_then(|flat| {
            let circuit = roles::circuit(&flat, cell).map_err(|cause| subcircuit.error(cause))?;
            DefectSource::from_transistors(cell.clone(), circuit).map_err(|error| subcircuit.error(error.to_string()))
        }))
    }
}
