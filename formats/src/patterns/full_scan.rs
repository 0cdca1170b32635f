//! Scan chains for a design that has no pattern file yet.

use faultline_core::{InputId, RegisterId};

use super::Patterns;
use crate::design::{Design, Language};
use crate::error::InputError;
use crate::source::Source;

impl Patterns {
    /// A native file to write new patterns like. It cuts the flip-flops into that many chains, in the order of the
    /// netlist, with an XOR compactor for every `ratio` chains, and allows every launch style.
    pub fn full_scan(design: &Design, chains: usize, ratio: usize) -> Result<Self, InputError> {
        let netlist = design.netlist();
        let (inputs, cells) = (netlist.inputs().len(), netlist.registers().len());
        let chains = chains.max(1).min(cells);
        let mut lines = Vec::new();
        let mut add = |start: String, words: Vec<&str>| lines.push(format!("{start} {}", words.join(" ")));
        // A name from Verilog may hold what would end a word or a line here.
        if matches!(design.language, Language::Bench) {
            add("inputs".into(), (0..inputs).map(|input| netlist.input_name(InputId::new(input))).collect());
        }
        let names: Vec<String> = (0..chains).map(|chain| format!("c{chain}")).collect();
        for (chain, name) in names.iter().enumerate() {
            let own = chain * cells / chains..(chain + 1) * cells / chains;
            add(format!("chain {name}"), own.map(|cell| netlist.register_name(RegisterId::new(cell))).collect());
        }
        for (pin, members) in names.chunks(ratio.max(1)).enumerate().filter(|_| ratio > 1) {
            add(format!("xor s{pin}"), members.iter().map(String::as_str).collect());
        }
        let [load, shift, cycle] =
            [cells, chains, inputs].map(|width| if width == 0 { "-".into() } else { "0".repeat(width) });
        add("fast".into(), vec![&load, &cycle, &cycle]);
        if chains > 0 {
            add("skewed".into(), vec![&load, &shift, &cycle, &cycle]);
        }
        Self::read(design, Source::new("full scan", &lines.join("\n")))
    }
}
