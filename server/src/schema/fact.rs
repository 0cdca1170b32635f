//! What yield queries know of a die: a few hundred bytes in the index, so that no query reads whole reports.
//!
//! A fact follows from its diagnosis alone, and a superseded diagnosis has none. The store adds and removes it in the
//! same transaction as the diagnosis, so each die counts once through retests, deletions, crashes and restores.

use prost::Message;
use rustc_hash::FxHashMap;

use super::diagnosis::{StoredDiagnosis, StoredVerdict};
use super::report::ReportedSuspect;
use super::summary::DiagnosisSummary;
use super::tables::{Entries, Lookup};
use crate::encoding::messages;
use crate::ids::{Digest, Id};

/// A larger fact would bloat sled's pages, so it is made again from its diagnosis when it is needed.
const INDEXED_BYTES: usize = 8 << 10;
/// Its site, kind, other net, instance, module, cell type and chain.
pub(crate) const NAMES_PER_SUSPECT: usize = 7;

messages! {
    struct DieFact {
        summary: DiagnosisSummary = 1,
        /// The file name of its first log.
        log: String = 2,
        failures: u64 = 3,
        /// Their ids as text, which is how the statistics tell test programs apart.
        pattern_sets: Vec<String> = 4,
        /// Every name that its suspects use, once, end to end.
        names: String = 5,
        name_ends: Vec<u32> = 6,
        defects: Vec<PackedDefect> = 7,
        /// Only the summary is here.
        too_large: bool = 8,
        /// Whether it is known to fail. The tester may fail a die and log no row.
        is_failing: bool = 9,
    }

    struct PackedDefect {
        confidence: f64 = 1,
        /// For each suspect in turn, the numbers of its names.
        names: Vec<u32> = 2,
        /// For each suspect, the bits of the `f64` that is its part of the defect. Empty if the parts are equal.
        part_bits: Vec<u64> = 3,
    }
}

/// A defect that counts in yield queries.
pub(crate) struct CountedDefect<'a> {
    pub(crate) confidence: f64,
    pub(crate) behaviour: &'a str,
    /// At least one.
    pub(crate) suspects: Vec<&'a ReportedSuspect>,
}

impl<'a> CountedDefect<'a> {
    /// Those among which the statistics divide it. A defect inside a cell only details one of them.
    pub(crate) fn logical_suspects(&self) -> impl Iterator<Item = &'a ReportedSuspect> {
        self.suspects.iter().copied().filter(|suspect| suspect.internal.is_empty())
    }

    /// The part of the defect that each of `suspects` counts for: by its share, or equal if the result has no shares.
    pub(crate) fn parts(&self) -> Vec<f64> {
        let total: f64 = self.logical_suspects().filter_map(|suspect| suspect.share).sum();
        let equal = 1.0 / self.logical_suspects().count() as f64;
        let part = |suspect: &&ReportedSuspect| match suspect.share {
            _ if !suspect.internal.is_empty() => 0.0,
            Some(share) if total > 0.0 => share / total,
            _ => equal,
        };
        self.suspects.iter().map(part).collect()
    }
}

/// The defects of the likeliest multiplet or, from a method that gives only a ranking, one with the suspects of rank 1.
pub(crate) fn counted_defects(diagnosis: &StoredDiagnosis) -> Vec<CountedDefect<'_>> {
    let mut defects = Vec::new();
    let Some(report) = &diagnosis.report else { return defects };
    if let Some(likeliest) = report.multiplets.first() {
        for defect in &likeliest.defects {
            defects.push(CountedDefect {
                confidence: defect.confidence,
                behaviour: &defect.behaviour,
                suspects: defect.suspects.iter().collect(),
            });
        }
    } else {
        let best = report.ranking.iter().filter(|ranked| ranked.rank == 1);
        defects.push(CountedDefect {
            confidence: 0.0,
            behaviour: "",
            suspects: best.map(|ranked| &ranked.suspect).collect(),
        });
    }
    defects.retain(|defect| !defect.suspects.is_empty());
    defects
}

/// Adds the entries of a diagnosis that is not superseded to the yield lookups.
pub(super) fn index(diagnosis: &StoredDiagnosis, summary: DiagnosisSummary, entries: &mut Entries) {
    let sequence = summary.sequence.to_be_bytes();
    let defects = counted_defects(diagnosis);
    for suspect in defects.iter().flat_map(CountedDefect::logical_suspects) {
        for site in [suspect.site.as_str(), suspect.other.as_str()] {
            if !site.is_empty() {
                entries.add(Lookup::BySite, &[&Digest::of([site]).0, &sequence], Vec::new());
            }
        }
    }
    let mut fact = DieFact::new(diagnosis, summary, &defects);
    if fact.encoded_len() > INDEXED_BYTES {
        fact = DieFact { summary: fact.summary, too_large: true, ..DieFact::default() };
    }
    entries.add(Lookup::Fact, &[&sequence], fact.encode_to_vec());
}

impl DieFact {
    /// The whole fact, however large.
    pub(crate) fn of(diagnosis: &StoredDiagnosis) -> Self {
        Self::new(diagnosis, DiagnosisSummary::of(diagnosis), &counted_defects(diagnosis))
    }

    fn new(diagnosis: &StoredDiagnosis, summary: DiagnosisSummary, defects: &[CountedDefect]) -> Self {
        let failures = diagnosis.failing_rows();
        let mut fact = Self {
            summary,
            log: diagnosis.logs.first().map(|log| log.name.clone()).unwrap_or_default(),
            failures,
            is_failing: failures > 0 || diagnosis.verdict == StoredVerdict::Failed,
            pattern_sets: diagnosis.logs.iter().map(|log| log.pattern_set_id.as_str().into()).collect(),
            ..Self::default()
        };
        let mut numbers = FxHashMap::<&str, u32>::default();
        for defect in defects {
            let mut packed = PackedDefect { confidence: defect.confidence, ..PackedDefect::default() };
            // The logical suspects come first.
            let parts = &defect.parts()[..defect.logical_suspects().count()];
            if parts.iter().any(|&part| part != parts[0]) {
                packed.part_bits = parts.iter().map(|part| part.to_bits()).collect();
            }
            for it in defect.logical_suspects() {
                for name in [&it.site, &it.kind, &it.other, &it.instance, &it.module, &it.cell_type, &it.chain] {
                    packed.names.push(*numbers.entry(name).or_insert_with(|| fact.add_name(name)));
                }
                // The summary has the kinds of a multiplet, but not those of a ranking.
                if !fact.summary.kinds.contains(&it.kind) {
                    fact.summary.kinds.push(it.kind.clone());
                }
            }
            fact.defects.push(packed);
        }
        fact
    }

    fn add_name(&mut self, name: &str) -> u32 {
        self.names.push_str(name);
        self.name_ends.push(self.names.len() as u32);
        self.name_ends.len() as u32 - 1
    }

    /// The name that a [`PackedDefect`] means by this number.
    pub(crate) fn name(&self, number: u32) -> &str {
        let start = number.checked_sub(1).map_or(0, |before| self.name_ends[before as usize]);
        &self.names[start as usize..self.name_ends[number as usize] as usize]
    }
}
