//! Liberty cell libraries. Only logic is read, and only for the cells that a design uses.

mod buses;
mod function;
mod model;
mod statetable;
mod syntax;

use rustc_hash::FxHashMap;

use self::buses::BusRules;
use self::syntax::LibertyGroup;
use crate::cell::CellModel;
use crate::error::{InputError, quote};
use crate::source::Text;

/// The cells of some libraries. Where several define a name, as the corners of one library do, the first counts.
#[derive(Default)]
pub(crate) struct CellLibrary<'a> {
    cells: FxHashMap<&'a str, (usize, LibertyGroup<'a>)>,
    /// For each `library` group: its file, and what it says of buses.
    origins: Vec<(&'a Text<'a>, BusRules<'a>)>,
}

impl<'a> CellLibrary<'a> {
    pub(crate) fn parse(files: &'a [Text<'a>]) -> Result<Self, InputError> {
        let mut library = CellLibrary::default();
        for file in files {
            let groups = syntax::parse(file)?.groups;
            if !groups.iter().any(|group| group.kind == "library") {
                return Err(file.error(0, "this is not a Liberty file: it has no `library` group"));
            }
            for group in groups.into_iter().filter(|group| group.kind == "library") {
                library.add(file, group)?;
            }
        }
        Ok(library)
    }

    fn add(&mut self, file: &'a Text<'a>, library: LibertyGroup<'a>) -> Result<(), InputError> {
        let mut buses = BusRules { style: library.get("bus_naming_style"), ..BusRules::default() };
        for group in library.groups {
            let name = group.argument(0);
            match group.kind {
                "cell" => {
                    self.cells.entry(name).or_insert((self.origins.len(), group));
                }
                "type" => {
                    buses.types.insert(name, group);
                }
                "include_file" => {
                    let cause = format!("`include_file` is not supported: put {} in its place", quote(name));
                    return Err(file.error(file.line_at(group.at), cause));
                }
                _ => {}
            }
        }
        self.origins.push((file, buses));
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub(crate) fn contains(&self, name: &str) -> bool {
        self.cells.contains_key(name)
    }

    pub(crate) fn cell(&self, name: &str) -> Option<Result<CellModel, InputError>> {
        let (origin, group) = self.cells.get(name)?;
        let (file, buses) = &self.origins[*origin];
        Some(
            model::cell(group, buses)
                .map_err(|(at, cause)| file.error(file.line_at(at), format!("in the cell {}: {cause}", quote(name)))),
        )
    }
}
