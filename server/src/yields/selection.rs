//! Finds the dies that a filter means, through the narrowest lookup that holds them all.

use std::ops::RangeInclusive;

use faultline_core::volume::{Bar, DieRecord, Dimension, SuspectSelection};
use prost::Message;

use super::record::die_record;
use crate::diagnoses::Filter;
use crate::error::{Error, Result};
use crate::ids::Digest;
use crate::schema::{DieFact, Lookup, StoredDesign};
use crate::store::Store;

/// Reading it blocks, so do that off the runtime.
pub(crate) struct DieSelection {
    store: Store,
    filter: Filter,
    pub(crate) suspects: SuspectSelection,
    /// Dies that do not name the bar are left out.
    only_named: bool,
    /// No design but the filter's is stored, so to go by design would narrow nothing.
    has_every_design: bool,
    /// It ends at the newest die that there was at the start, so a die that is retested meanwhile is not met twice.
    pub(super) sequences: RangeInclusive<u64>,
}

/// One entry of a lookup. Callers that bound their work count the entries that are not selected too.
pub(super) struct ScannedDie {
    pub(super) sequence: u64,
    /// `None` unless the die is selected.
    pub(super) fact: Option<DieFact>,
}

impl DieSelection {
    pub(super) fn new(store: &Store, filter: Filter, bar: Option<Bar>) -> Result<Self> {
        let mut kinds = Vec::new();
        for name in filter.kinds() {
            kinds.push(name.parse().map_err(|error| Error::Invalid(format!("{error}")))?);
        }
        let newest = store.scan(Lookup::Fact, &[], 0..=u64::MAX).next_back().transpose()?;
        let newest = newest.map_or(0, |(sequence, _)| sequence);
        let (first, last) = filter.sequences().into_inner();
        Ok(Self {
            store: store.clone(),
            filter,
            suspects: SuspectSelection { kinds, bar },
            only_named: false,
            has_every_design: store.ids::<StoredDesign>().nth(1).is_none(),
            sequences: first..=last.min(newest),
        })
    }

    /// Leaves out the dies that do not name the bar, if there is one.
    pub(crate) fn only_named(self) -> Self {
        Self { only_named: self.suspects.bar.is_some(), ..self }
    }

    /// Visits the selected dies, the oldest first.
    pub(super) fn for_each(&self, mut visit: impl FnMut(&DieRecord, &DieFact)) -> Result<()> {
        for entry in self.scan(self.sequences.clone()) {
            if let Some(fact) = entry?.fact {
                visit(&die_record(&fact)?, &fact);
            }
        }
        Ok(())
    }

    /// The entries with these sequence numbers, the oldest first.
    pub(super) fn scan(&self, sequences: RangeInclusive<u64>) -> impl DoubleEndedIterator<Item = Result<ScannedDie>> {
        let (lookup, prefix) = self.narrowest_lookup();
        let entries = (!sequences.is_empty()).then(|| self.store.scan(lookup, &prefix, sequences));
        entries.into_iter().flatten().map(move |entry| {
            let (sequence, value) = entry?;
            // The other lookups hold only keys.
            let indexed = match lookup {
                Lookup::Fact => Some(value),
                _ => self.store.look_up(Lookup::Fact, &sequence.to_be_bytes())?,
            };
            let fact = match indexed {
                Some(indexed) => self.select(&indexed)?,
                None => None,
            };
            Ok(ScannedDie { sequence, fact })
        })
    }

    /// The lookup, and the prefix of the selected dies' keys in it.
    fn narrowest_lookup(&self) -> (Lookup, Vec<u8>) {
        if self.only_named
            && let Some(Bar { by: Dimension::Site, name }) = &self.suspects.bar
        {
            return (Lookup::BySite, Digest::of([name.as_str()]).0.to_vec());
        }
        match self.filter.narrowest() {
            (Lookup::Order, _) => (Lookup::Fact, Vec::new()),
            (Lookup::ByDesign, _) if self.has_every_design => (Lookup::Fact, Vec::new()),
            narrowest => narrowest,
        }
    }

    fn select(&self, indexed: &[u8]) -> Result<Option<DieFact>> {
        let mut fact = DieFact::decode(indexed)?;
        if !self.filter.matches(&fact.summary) {
            return Ok(None);
        }
        if fact.too_large {
            // Its diagnosis may have gone since the index was read.
            let Some(diagnosis) = self.store.get(&fact.summary.id)? else { return Ok(None) };
            fact = DieFact::of(&diagnosis);
        }
        let is_selected = !self.only_named || self.suspects.is_named_by(&die_record(&fact)?);
        Ok(is_selected.then_some(fact))
    }
}
