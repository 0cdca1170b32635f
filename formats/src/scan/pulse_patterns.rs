//! Keeps new patterns to the sequences of fast pulses that the program itself uses.
//!
//! A clock controller takes its pulses from scan cells. Simulation allows any values there, but ATPG has kept to those
//! that are safe on a real chip: no two unrelated clocks at once, for one.

use faultline_core::{Bit, PatternSet, RegisterId, Template};
use rustc_hash::FxHashMap;

/// The most sequences that become templates, the commonest first.
const SEQUENCES: usize = 8;
/// The patterns that are surveyed for them, spread over the set.
const SURVEYED_PATTERNS: usize = 1024;

/// One copy of a template for each common setting of the clock chain's `cells`, with the tester bits that give it.
pub(super) fn variants(template: &Template, set: &PatternSet, cells: &[RegisterId]) -> Vec<Template> {
    let bits = set.layout().load_bits_behind(cells, &[]);
    // By setting: how many patterns have it, and the first that does.
    let mut settings: FxHashMap<Vec<Bit>, (usize, usize)> = FxHashMap::default();
    for position in (0..set.len()).step_by(set.len().div_ceil(SURVEYED_PATTERNS)) {
        let loaded = set.loaded(position);
        let setting: Vec<Bit> = cells.iter().map(|cell| loaded[cell.index()]).collect();
        if !setting.contains(&Bit::X) {
            settings.entry(setting).or_insert((0, position)).0 += 1;
        }
    }
    let mut commonest: Vec<(usize, usize)> = settings.into_values().collect();
    commonest.sort_unstable_by_key(|&(count, position)| (std::cmp::Reverse(count), position));
    let with_setting_of = |&(_, position): &(usize, usize)| {
        let load = set.pattern(position).load;
        let mut variant = template.clone();
        variant.fixed_load.extend(bits.iter().map(|&bit| (bit, load[bit])));
        variant.fixed_load.sort_by_key(|&(bit, _)| bit);
        variant.fixed_load.dedup_by_key(|&mut (bit, _)| bit);
        variant
    };
    commonest.iter().take(SEQUENCES).map(with_setting_of).collect()
}
