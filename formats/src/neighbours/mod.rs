//! Which nets run side by side: from a list of pairs, or from the coupling capacitors of a SPEF file.

mod spef;

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use faultline_core::{Neighbours, Netlist, SiteId};

use crate::design::Design;
use crate::error::{InputError, Warning, quote};
use crate::limits::ROW_BYTES;
use crate::source::{Source, Text};
use crate::table::{Splitter, comment, unpadded};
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
    let (text, nets) = (source.text()?, Nets::new(design.netlist()));
    let mut pairs = Pairs::default();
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

/// Finds the site at a net's driver, from the name of the net or of any site on it.
struct Nets<'a> {
    netlist: &'a Netlist,
    by_name: HashMap<Cow<'a, str>, SiteId>,
}

impl<'a> Nets<'a> {
    fn new(netlist: &'a Netlist) -> Self {
        let drivers = netlist.sites().iter().enumerate().filter(|(_, site)| site.drives_net);
        let named = drivers.map(|(index, site)| (unescaped(netlist.net_name(site.net)), SiteId::new(index)));
        Self { netlist, by_name: named.collect() }
    }

    fn find(&self, name: &str) -> Option<SiteId> {
        let plain = unescaped(name);
        self.by_name.get(&*plain).copied().or_else(|| {
            let site = self.netlist.find_site(name).or_else(|| self.netlist.find_site(&plain))?;
            self.by_name.get(&*unescaped(self.netlist.net_name(self.netlist.sites()[site.index()].net))).copied()
        })
    }
}

/// Verilog and SPEF escape the same name in different ways.
fn unescaped(name: &str) -> Cow<'_, str> {
    if name.contains(['\\', ' ']) { name.replace(['\\', ' '], "").into() } else { name.into() }
}

#[derive(Default)]
struct Pairs {
    distinct: HashSet<(SiteId, SiteId)>,
    known: usize,
    unknown: usize,
    first_unknown: Option<(u32, String)>,
}

impl Pairs {
    /// Each end is a net, or the name that none was found for.
    fn add(&mut self, line: u32, ends: [Result<SiteId, &str>; 2]) {
        match ends {
            [Ok(a), Ok(b)] => {
                self.known += 1;
                self.distinct.insert((a.min(b), a.max(b)));
            }
            [Err(name), _] | [_, Err(name)] => {
                self.unknown += 1;
                self.first_unknown.get_or_insert_with(|| (line, quote(name)));
            }
        }
    }
}

/// The nets are in the two columns whose headings say so, or else in the first two. The rest are not used.
fn read_table(text: &Text<'_>, nets: &Nets<'_>, pairs: &mut Pairs) -> Result<(), InputError> {
    if let Some((number, _)) = text.lines().find(|(_, line)| line.len() > ROW_BYTES) {
        return Err(text.error(number, format!("the line is longer than the limit of {ROW_BYTES} bytes")));
    }
    let rows = text.lines().filter(|(_, line)| !unpadded(line).is_empty() && comment(line).is_none());
    let (mut columns, mut first_pair) = ([0, 1], None);
    for (index, (_, line)) in rows.clone().take(HEADING_LINES).enumerate() {
        let mut fields = Vec::new();
        Splitter::for_header(line).split_into(line, &mut fields);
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
    let (mut splitter, mut fields) = (Splitter::for_header(rows.peek().map_or("", |row| row.1)), Vec::new());
    for (number, line) in rows {
        if splitter.split_into(line, &mut fields) <= columns[1] || columns.iter().any(|&at| fields[at].is_empty()) {
            return Err(text.error(number, format!("expected two nets, not {}", quote(line))));
        }
        pairs.add(number, columns.map(|at| nets.find(&fields[at]).ok_or(fields[at].as_str())));
    }
    Ok(())
}
