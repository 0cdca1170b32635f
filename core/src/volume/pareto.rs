//! What fails most.

use super::counts::DieCounts;
use super::name_map::NameMap;
use super::record::{DieRecord, Dimension, round_shares};
use super::selection::SuspectSelection;

/// The defects of some dies, by name. The bars and `unnamed_defects` add up to the defects that count.
#[derive(Clone, Debug)]
pub struct Pareto {
    /// The largest first, and those of one height by name.
    pub bars: Vec<ParetoBar>,
    /// The shares of suspects that have no name in the dimension, such as a port's in a Pareto by cell type.
    pub unnamed_defects: f64,
    /// All the dies.
    pub counts: DieCounts,
    /// The sum of the bars, before each was rounded.
    named_defects: f64,
}

impl Pareto {
    /// The shares of the bars that are left out if only the first `shown` are shown.
    pub fn defects_past(&self, shown: usize) -> f64 {
        if shown >= self.bars.len() {
            return 0.0;
        }
        let shown_defects: f64 = self.bars[..shown].iter().map(|bar| bar.defects).sum();
        round_shares(self.named_defects - shown_defects)
    }
}

/// A bar with its height.
#[derive(Clone, Debug, PartialEq)]
pub struct ParetoBar {
    /// The site, instance, module, cell type, kind or chain.
    pub name: String,
    /// The design that the name belongs to. Empty for a cell type or a kind, which designs share.
    pub design_id: String,
    /// The sum of its suspects' shares.
    pub defects: f64,
    /// The dies in which it has a share.
    pub dies: u64,
}

/// Makes a [`Pareto`].
pub struct ParetoCounter<'a> {
    by: Dimension,
    selection: &'a SuspectSelection,
    /// By design, then by name.
    heights: NameMap<NameMap<BarHeight>>,
    unnamed_defects: f64,
    counts: DieCounts,
}

#[derive(Default)]
struct BarHeight {
    defects: f64,
    dies: u64,
    /// The number, from 1, of the last die that added to the bar. A die with several shares in it counts once.
    last_die: u64,
}

impl<'a> ParetoCounter<'a> {
    /// Counts the selected kinds of suspect by their names in one dimension.
    pub fn new(by: Dimension, selection: &'a SuspectSelection) -> Self {
        Self { by, selection, heights: NameMap::default(), unnamed_defects: 0.0, counts: DieCounts::default() }
    }

    /// Counts a die.
    pub fn add(&mut self, die: &DieRecord) {
        self.counts.add(die, self.selection.is_named_by(die));
        let die_number = self.counts.dies;
        let design_id = if self.by.is_shared_by_designs() { "" } else { die.design_id };
        let heights = self.heights.entry_ref(design_id).or_default();
        for defect in &die.defects {
            for suspect in defect.suspects.iter().filter(|suspect| self.selection.counts_kind(suspect.kind)) {
                let name = suspect.name(self.by);
                if name.is_empty() {
                    self.unnamed_defects += suspect.share;
                    continue;
                }
                let height = heights.entry_ref(name).or_default();
                height.defects += suspect.share;
                if height.last_die != die_number {
                    height.last_die = die_number;
                    height.dies += 1;
                }
            }
        }
    }

    /// The Pareto of the dies so far.
    pub fn finish(self) -> Pareto {
        let mut bars = Vec::new();
        let mut named_defects = 0.0;
        for (design_id, heights) in self.heights {
            for (name, height) in heights {
                named_defects += height.defects;
                let defects = round_shares(height.defects);
                bars.push(ParetoBar { name, design_id: design_id.clone(), defects, dies: height.dies });
            }
        }
        bars.sort_unstable_by(|a, b| {
            let by_height = b.defects.total_cmp(&a.defects);
            by_height.then_with(|| a.name.cmp(&b.name)).then_with(|| a.design_id.cmp(&b.design_id))
        });
        Pareto { bars, unnamed_defects: round_shares(self.unnamed_defects), counts: self.counts, named_defects }
    }
}

#[cfg(test)]
mod tests {
    use super::super::examples::{die_with, stuck};
    use super::super::record::SuspectRecord;
    use super::*;
    use crate::Kind;

    fn pareto(by: Dimension, kinds: &[Kind], dies: &[DieRecord]) -> Pareto {
        let selection = SuspectSelection { kinds: kinds.to_vec(), bar: None };
        let mut counter = ParetoCounter::new(by, &selection);
        dies.iter().for_each(|die| counter.add(die));
        counter.finish()
    }

    fn bars(pareto: &Pareto) -> Vec<String> {
        pareto
            .bars
            .iter()
            .map(|bar| format!("{}:{} {} in {}", bar.design_id, bar.name, bar.defects, bar.dies))
            .collect()
    }

    #[test]
    fn shares_that_add_up_to_a_whole_tie_with_one() {
        // Six sixths are just under 1 in floating point.
        let mut dies = vec![die_with(&[&["a", "c", "d", "e", "f", "g"].map(stuck)]); 6];
        dies.push(die_with(&[&[stuck("b")]]));
        let pareto = pareto(Dimension::Site, &[], &dies);
        assert_eq!(bars(&pareto)[..3], ["alu:a 1 in 6", "alu:b 1 in 1", "alu:c 1 in 6"]);
        assert_eq!([0, 2, 7, 8].map(|shown| pareto.defects_past(shown)), [7.0, 5.0, 0.0, 0.0]);
    }

    #[test]
    fn designs_share_cell_types_but_not_sites() {
        let pin = |site| SuspectRecord { cell_type: "NAND2", ..stuck(site) };
        let first = die_with(&[&[pin("g/A"), pin("g/Y"), stuck("port"), stuck("other_port")]]);
        let dies = [first, DieRecord { design_id: "dsp", ..die_with(&[&[pin("g/A")]]) }];

        let by_type = pareto(Dimension::CellType, &[], &dies);
        assert_eq!(bars(&by_type), [":NAND2 1.5 in 2"]);
        assert_eq!(by_type.unnamed_defects, 0.5);
        assert_eq!(bars(&pareto(Dimension::Site, &[], &dies))[..2], ["dsp:g/A 1 in 1", "alu:g/A 0.25 in 1"]);
    }

    #[test]
    fn a_suspect_keeps_its_share_when_other_kinds_are_left_out() {
        let dies = [die_with(&[&[stuck("a"), SuspectRecord { kind: Kind::StuckAt1, ..stuck("b") }]])];
        assert_eq!(bars(&pareto(Dimension::Kind, &[Kind::StuckAt1], &dies)), [":sa1 0.5 in 1"]);
    }
}
