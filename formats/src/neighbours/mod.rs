//! Which nets run side by side: from a list of pairs, or from the coupling capacitors of a SPEF file.

mod pairs;
mod spef;

use faultline_core::Neighbours;

use self::pairs::{NetFinder, NetPairs};
use crate::design::Design;
use crate::error::{ErrorList, InputError, Warning, quote};
use crate::limits::ROW_BYTES;
use crate::source::{Source, Text};
use crate::table::{FieldSplitter, comment, unpadded};
use crate::words::folded;

/// How many lines of a table may be its title and header.
const HEADING_LINES: usize = 10;
const NET_HEADINGS: [&str; 4] = ["net", "victim", "aggressor", "neighbo"];

/// The pairs of nets that a bridge could join.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NeighbourList {
    /// The pairs whose nets are both in the design.
    pub neighbours: Neighbours,
    /// What was left out.
    pub warnings: Vec<Warning>,
}

/// Reads a SPEF file, or a table with two nets a row. Pairs with a net that the design lacks are left out, and a
/// file in which most have one is refused, since it would hide true aggressors.
pub fn read_neighbours(design: &Design, source: Source<'_>) -> Result<NeighbourList, InputError> {
    let text = source.text()?;
    let nets = NetFinder::new(design.netlist());
    let mut pairs = NetPairs::default();
    if spef::recognises(&text) {
        spef::read(&text, &nets, &mut pairs)?;
    } else {
        read_table(&text, &nets, &mut pairs)?;
    }
    let total = pairs.known + pairs.unknown;
    let warning = pairs.first_unknown.map(|(line, name)| {
        text.error(line, format!("{} of {total} pairs name a net that the design lacks, such as {name}", pairs.unknown))
    });
    match warning {
        Some(error) if pairs.unknown > pairs.known => Err(error),
        _ if total == 0 => Err(text.error(0, "the file holds no pairs of nets and no coupling capacitors")),
        _ => Ok(NeighbourList { neighbours: Neighbours::new(pairs.distinct), warnings: warning.into_iter().collect() }),
    }
}

/// The nets are in the two columns whose headings say so, or else in the first two. The rest are not used.
fn read_table(text: &Text<'_>, nets: &NetFinder<'_>, pairs: &mut NetPairs) -> Result<(), InputError> {
    if let Some((number, _)) = text.lines().find(|(_, line)| line.len() > ROW_BYTES) {
        return Err(text.error(number, format!("the line is longer than the limit of {ROW_BYTES} bytes")));
    }
    let rows = text.lines().filter(|(_, line)| !unpadded(line).is_empty() && comment(line).is_none());
    let mut columns = [0, 1];
    let mut first_pair = None;
    for (index, (_, line)) in rows.clone().take(HEADING_LINES).enumerate() {
        let mut fields = Vec::new();
        FieldSplitter::for_header(line).split_into(line, &mut fields);
        if fields.len() >= 2 && fields.iter().any(|name| nets.find(name).is_some()) {
            first_pair = Some(index);
            break;
        }
        let of_nets = |field: &String| NET_HEADINGS.iter().any(|word| folded(field).contains(word));
        if let [a, b] = (0..fields.len()).filter(|&column| of_nets(&fields[column])).collect::<Vec<_>>()[..] {
            columns = [a, b];
        }
    }
    let mut rows = rows.skip(first_pair.unwrap_or(0)).peekable();
    let mut splitter = FieldSplitter::for_header(rows.peek().map_or("", |row| row.1));
    let mut fields = Vec::new();
    let mut errors = ErrorList::default();
    for (number, line) in rows {
        if splitter.split_into(line, &mut fields) <= columns[1] || columns.iter().any(|&at| fields[at].is_empty()) {
            errors.note(Err(text.error(number, format!("expected two nets, not {}", quote(line)))))?;
            continue;
        }
        pairs.add(number, columns.map(|at| nets.find(&fields[at]).ok_or(fields[at].as_str())));
    }
    errors.check()
}
