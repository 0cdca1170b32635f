//! The dies in which a failure-analysis lab is likeliest to find the defect behind a bar.

use std::cmp::Ordering;
use std::collections::HashMap;

use super::record::{AnswerStatus, DefectRecord, DieRecord};
use super::selection::SuspectSelection;

/// The best dies so far. `D` is whatever the caller wants to keep of a die.
pub struct LabShortlist<'a, D> {
    selection: &'a SuspectSelection,
    limit: usize,
    /// The best first.
    picks: Vec<(LabRank, D)>,
    dies_naming_bar: u64,
}

/// A die for the lab.
#[derive(Clone, Debug)]
pub struct LabPick<D> {
    /// What the caller kept of the die.
    pub die: D,
    /// The position of the defect to look for among the die's defects.
    pub defect_index: usize,
    /// The chance that this defect is at the likeliest of its places that name the bar.
    pub score: f64,
}

impl<'a, D> LabShortlist<'a, D> {
    /// A list of at most `limit` dies that name the selection's bar.
    pub fn new(selection: &'a SuspectSelection, limit: usize) -> Self {
        Self { selection, limit, picks: Vec::new(), dies_naming_bar: 0 }
    }

    /// Considers a die, and calls `keep` if it is among the best so far. Of dies that tie, the earlier comes first.
    pub fn add(&mut self, die: &DieRecord, keep: impl FnOnce() -> D) {
        let Some(rank) = LabRank::of(die, self.selection) else { return };
        self.dies_naming_bar += 1;
        let place = self.picks.partition_point(|(other, _)| other.compare(&rank).is_le());
        if place < self.limit {
            self.picks.insert(place, (rank, keep()));
            self.picks.truncate(self.limit);
        }
    }

    /// The number of dies that name the bar, on the list or not.
    pub fn dies_naming_bar(&self) -> u64 {
        self.dies_naming_bar
    }

    /// The picks, the best first.
    pub fn finish(self) -> Vec<LabPick<D>> {
        let picks = self.picks.into_iter();
        picks.map(|(rank, die)| LabPick { die, defect_index: rank.defect_index, score: rank.score }).collect()
    }
}

/// How useful a die is to the lab, by the best of its defects that name the bar.
struct LabRank {
    is_explained: bool,
    score: f64,
    defect_index: usize,
    defect_count: usize,
}

impl LabRank {
    fn of(die: &DieRecord, selection: &SuspectSelection) -> Option<Self> {
        let naming_bar = die.defects.iter().enumerate().filter(|(_, defect)| selection.is_named_by_defect(defect));
        let scored = naming_bar.map(|(defect_index, defect)| Self {
            is_explained: die.status == AnswerStatus::Explained,
            score: score(defect, selection),
            defect_index,
            defect_count: die.defects.len(),
        });
        scored.max_by(|a, b| a.score.total_cmp(&b.score))
    }

    /// The better die is the lesser. Scores that agree to a hundredth go by the number of defects first, since a die
    /// with one defect is easier to cut open.
    fn compare(&self, other: &Self) -> Ordering {
        let hundredths = |rank: &Self| (rank.score * 100.0).round() as i64;
        let explained_first = other.is_explained.cmp(&self.is_explained);
        explained_first
            .then(hundredths(other).cmp(&hundredths(self)))
            .then(self.defect_count.cmp(&other.defect_count))
            .then(other.score.total_cmp(&self.score))
    }
}

/// The chance that one cut finds the defect in the bar. Suspects that differ only in their kind are one place to cut.
fn score(defect: &DefectRecord, selection: &SuspectSelection) -> f64 {
    let mut places = HashMap::<_, f64>::new();
    for suspect in defect.suspects.iter().filter(|suspect| selection.is_in_bar(suspect)) {
        *places.entry((suspect.site, suspect.other)).or_default() += suspect.share;
    }
    defect.confidence * places.into_values().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::super::examples::{die_with, stuck};
    use super::super::record::SuspectRecord;
    use super::*;
    use crate::Kind;

    #[test]
    fn explained_dies_come_first_then_those_with_few_places_then_those_with_few_defects() {
        let mut slightly_less_sure = die_with(&[&[stuck("a"), SuspectRecord { kind: Kind::StuckAt1, ..stuck("a") }]]);
        slightly_less_sure.defects[0].confidence = 0.998;
        let dies = [
            ("partial", DieRecord { status: AnswerStatus::Partial, ..die_with(&[&[stuck("a")]]) }),
            ("two places", die_with(&[&[stuck("a"), stuck("b")]])),
            ("elsewhere", die_with(&[&[stuck("b")]])),
            ("two defects", die_with(&[&[stuck("b")], &[stuck("a")]])),
            ("one place", slightly_less_sure),
        ];
        let selection = SuspectSelection::of_site("a");
        let mut shortlist = LabShortlist::new(&selection, 3);
        for (name, die) in &dies {
            shortlist.add(die, || *name);
        }
        assert_eq!(shortlist.dies_naming_bar(), 4);
        let picks: Vec<_> = shortlist.finish().iter().map(|pick| (pick.die, pick.defect_index, pick.score)).collect();
        assert_eq!(picks, [("one place", 0, 0.998), ("two defects", 1, 1.0), ("two places", 0, 0.5)]);
    }

    #[test]
    fn a_die_counts_by_the_share_of_the_bar_and_not_by_the_length_of_its_list() {
        let likely = |site| SuspectRecord { share: 6.0, ..stuck(site) };
        let selection = SuspectSelection::of_site("a");
        let mut shortlist = LabShortlist::new(&selection, 2);
        shortlist.add(&die_with(&[&[likely("b"), stuck("a"), stuck("c")]]), || ());
        shortlist.add(&die_with(&[&[likely("a"), stuck("b"), stuck("c")]]), || ());
        assert_eq!(Vec::from_iter(shortlist.finish().iter().map(|pick| pick.score)), [0.75, 0.125]);
    }
}
