//! One design's defects, reduced to what the test needs: which sites and cell types each names, and with what weight.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::Family;
use crate::volume::name_map::NameMap;
use crate::volume::record::{DieRecord, SuspectRecord};
use crate::volume::selection::SuspectSelection;

/// The defects of one design's dies.
#[derive(Default)]
pub struct DefectTally {
    pub(super) dies: u32,
    /// By the pattern sets that the dies were tested with.
    pub(super) totals: BTreeMap<Vec<String>, FamilyTotals>,
    pub(super) causes: Vec<CandidateCause>,
    /// Where each site is in `causes`, and each cell type.
    site_indices: NameMap<u32>,
    cell_type_indices: NameMap<u32>,
    pub(super) defects: Vec<TalliedDefect>,
    /// Defect by defect.
    pub(super) mentions: Vec<Mention>,
}

/// An amount of defects in the unit of the test, where each die weighs 1, and in that of the report, where each
/// defect does.
#[derive(Clone, Copy, Default)]
pub(super) struct DefectAmount {
    pub(super) weight: f64,
    pub(super) defects: f64,
}

impl DefectAmount {
    pub(super) fn add_scaled(&mut self, other: Self, factor: f64) {
        self.weight += other.weight * factor;
        self.defects += other.defects * factor;
    }
}

pub(super) type FamilyTotals = BTreeMap<Family, DefectAmount>;

/// A site or a cell type that some suspect names.
pub(super) struct CandidateCause {
    pub(super) name: String,
    pub(super) scope: CauseScope,
    /// Whether it is a site of a scan cell.
    pub(super) is_on_chain: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CauseScope {
    Site,
    CellType,
}

pub(super) struct TalliedDefect {
    /// The number of its die, from 0.
    pub(super) die: u32,
    /// Its part of its die's weight of 1.
    pub(super) weight: f64,
    pub(super) mentions: Range<usize>,
}

/// One suspect of a defect names a cause.
#[derive(Clone, Copy)]
pub(super) struct Mention {
    pub(super) cause: u32,
    pub(super) defect: u32,
    /// The part of the defect that goes to the cause.
    pub(super) share: f64,
}

impl DefectTally {
    /// Adds a die's suspects of the selected families. To count only one kind of a family would favour the sites at
    /// which that kind is the easier to detect.
    pub fn add(&mut self, die: &DieRecord, selection: &SuspectSelection) {
        let counts = |suspect: &&SuspectRecord| selection.counts_family(suspect.kind.family());
        let mut selected =
            Vec::from_iter(die.defects.iter().map(|it| Vec::from_iter(it.suspects.iter().filter(counts))));
        selected.retain(|suspects| !suspects.is_empty());
        if selected.is_empty() {
            return;
        }
        let weight = 1.0 / selected.len() as f64;
        for suspects in selected {
            let totals = self.totals_for(die.pattern_sets);
            for suspect in &suspects {
                let total = totals.entry(suspect.kind.family()).or_default();
                total.add_scaled(DefectAmount { weight, defects: 1.0 }, suspect.share);
            }
            self.add_defect(&suspects, weight);
        }
        self.dies += 1;
    }

    /// Whether no die had a defect that counts.
    pub fn is_empty(&self) -> bool {
        self.dies == 0
    }

    /// Each distinct list of pattern sets that some die was tested with.
    pub fn test_programs(&self) -> impl Iterator<Item = &[String]> {
        self.totals.keys().map(Vec::as_slice)
    }

    fn totals_for(&mut self, pattern_sets: &[String]) -> &mut FamilyTotals {
        // `entry` would copy the ids for every die.
        if !self.totals.contains_key(pattern_sets) {
            self.totals.insert(pattern_sets.to_vec(), FamilyTotals::new());
        }
        self.totals.get_mut(pattern_sets).expect("it was just inserted")
    }

    fn add_defect(&mut self, suspects: &[&SuspectRecord], weight: f64) {
        let first_mention = self.mentions.len();
        for suspect in suspects {
            // A wired bridge has no direction, and which of its nets comes first says nothing.
            let is_wired = suspect.kind.is_wired();
            let share = if is_wired { suspect.share / 2.0 } else { suspect.share };
            if let Some(site) = self.mention(CauseScope::Site, suspect.site, share) {
                site.is_on_chain |= !suspect.chain.is_empty();
            }
            self.mention(CauseScope::CellType, suspect.cell_type, share);
            if is_wired {
                self.mention(CauseScope::Site, suspect.other, share);
            }
        }
        self.defects.push(TalliedDefect { die: self.dies, weight, mentions: first_mention..self.mentions.len() });
    }

    /// Notes that the defect that is being added names a cause, unless the name is empty.
    fn mention(&mut self, scope: CauseScope, name: &str, share: f64) -> Option<&mut CandidateCause> {
        if name.is_empty() {
            return None;
        }
        let indices = match scope {
            CauseScope::Site => &mut self.site_indices,
            CauseScope::CellType => &mut self.cell_type_indices,
        };
        let cause = *indices.entry_ref(name).or_insert_with(|| {
            self.causes.push(CandidateCause { name: name.into(), scope, is_on_chain: false });
            self.causes.len() as u32 - 1
        });
        self.mentions.push(Mention { cause, defect: self.defects.len() as u32, share });
        Some(&mut self.causes[cause as usize])
    }

    /// The weight that each die gives to one cause through these mentions, which are in the order of their defects.
    pub(super) fn weights_by_die<'a>(&self, mentions: impl IntoIterator<Item = &'a Mention>) -> Vec<f64> {
        let mut weights = Vec::new();
        let mut last_die = None;
        for mention in mentions {
            let defect = &self.defects[mention.defect as usize];
            let weight = defect.weight * mention.share;
            match weights.last_mut() {
                Some(sum) if last_die == Some(defect.die) => *sum += weight,
                _ => weights.push(weight),
            }
            last_die = Some(defect.die);
        }
        weights
    }
}
