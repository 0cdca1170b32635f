//! The user's list of scan cells and outputs that new patterns must not compare.

use faultline_core::{OutputId, PointId, RegisterId, ScanLayout};
use rustc_hash::FxHashMap;

use super::syntax::Done;
use super::tester::Tester;
use crate::error::quote;
use crate::source::Source;
use crate::words::{before_comment, respelled};

pub(super) struct Masked {
    pub(super) points: Vec<PointId>,
    /// By output.
    pub(super) outputs: Vec<bool>,
}

enum Item {
    Register(RegisterId),
    Output(OutputId),
}

/// A name as timing and ATPG tools may spell it, with either separator of levels.
fn key(name: &str) -> String {
    respelled(name.trim_matches(['{', '}'])).replace('.', "/")
}

/// Reads names apart by blanks, commas or lines. A cell may go by one of its pins, and start with the top module.
pub(super) fn read(tester: &Tester, layout: &ScanLayout, source: Option<Source>) -> Done<Masked> {
    let netlist = tester.netlist;
    let mut masked = Masked { points: Vec::new(), outputs: vec![false; netlist.outputs().len()] };
    let Some(text) = source.map(Source::text).transpose()? else { return Ok(masked) };
    let mut items: FxHashMap<String, Vec<Item>> = FxHashMap::default();
    for register in (0..netlist.registers().len()).map(RegisterId::new) {
        let name = netlist.register_name(register);
        items.entry(key(name)).or_default().push(Item::Register(register));
        if let Some((cell, _)) = name.rsplit_once('#') {
            items.entry(key(cell)).or_default().push(Item::Register(register));
        }
    }
    for output in (0..netlist.outputs().len()).map(OutputId::new) {
        items.entry(key(netlist.output_name(output))).or_default().push(Item::Output(output));
    }
    let (top, mut is_empty) = (key(&tester.circuit.top) + "/", true);
    for (line, words) in text.lines() {
        let words = before_comment(words, "//").split(|c: char| c.is_whitespace() || c == ',' || c == ';');
        for word in words.take_while(|word| !word.starts_with('#')).filter(|word| !key(word).is_empty()) {
            is_empty = false;
            let name = key(word);
            let spellings = [Some(&name[..]), name.strip_prefix(&top)].into_iter().flatten();
            let found = spellings
                .flat_map(|name| [Some(name), name.rsplit_once('/').map(|(cell, _)| cell)])
                .flatten()
                .find_map(|name| items.get(name));
            for item in found.ok_or_else(|| {
                text.error(line, format!("{} is no flip-flop, latch or output of the design", quote(word)))
            })? {
                match *item {
                    Item::Register(register) => masked.points.extend(layout.points_of(register)),
                    Item::Output(output) => masked.outputs[output.index()] = true,
                }
            }
        }
    }
    if is_empty {
        return Err(text.error(0, "the mask list names no cell or output"));
    }
    Ok(masked)
}
