//! Lists of dies: by age, and by their worth to a failure-analysis lab.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::sync::Arc;

use faultline_proto::v1::{self as pb, DiagnosisStatus};
use prost::Message;

use super::fact::{Defect, Fact};
use super::selection::Selection;
use crate::access::Caller;
use crate::app::App;
use crate::diagnoses::query::PAGE_BYTES;
use crate::error::{Error, Result};

/// A page ends, however short, once this many entries have been looked at. It bounds the time of a call.
const SCAN_LIMIT: usize = 5000;

pub(crate) async fn list_dies(
    app: &Arc<App>,
    caller: &Caller,
    request: pb::ListDiesRequest,
) -> Result<pb::ListDiesResponse> {
    let selection = Selection::new(app, caller, request.filter, request.bar)?.only_named();
    let size = super::limit(request.page_size, 50, 1000);
    let resume = match request.page_token.as_str() {
        "" => u64::MAX,
        token => token.parse().map_err(|_| Error::Invalid("the page token is not one that this server gave".into()))?,
    };
    app.blocking(move |_| {
        let (mut page, mut bytes) = (pb::ListDiesResponse::default(), 0);
        let sequences = *selection.sequences.start()..=resume.min(*selection.sequences.end());
        for (seen, entry) in selection.scan(sequences).rev().enumerate() {
            let (sequence, fact) = entry?;
            let found = fact.as_ref().map(Fact::to_wire);
            bytes += found.as_ref().map_or(0, Message::encoded_len);
            let is_full = page.dies.len() == size || (bytes > PAGE_BYTES && !page.dies.is_empty());
            if seen == SCAN_LIMIT || (is_full && found.is_some()) {
                page.next_page_token = sequence.to_string();
                break;
            }
            page.dies.extend(found);
        }
        Ok(page)
    })
    .await
}

pub(crate) async fn lab_dies(
    app: &Arc<App>,
    caller: &Caller,
    request: pb::PickLabDiesRequest,
) -> Result<pb::PickLabDiesResponse> {
    let selection = Selection::new(app, caller, request.filter, request.bar.clone())?.only_named();
    if request.bar.is_none() {
        return Err(Error::Invalid("the request names no bar for the lab to look for".into()));
    }
    let limit = super::limit(request.limit, 10, 100);
    app.blocking(move |_| {
        let (mut best, mut named) = (Vec::<Pick>::new(), 0);
        selection.for_each(|fact| {
            named += 1;
            let Some(pick) = Pick::of(fact, &selection) else { return };
            best.insert(best.partition_point(|other| other.compare(&pick).is_le()), pick);
            best.truncate(limit);
        })?;
        let picks = best.into_iter().map(|Pick { fact, defect, score }| pb::LabDie {
            summary: Some(fact.to_wire()),
            defect_index: defect as u32,
            defect: fact.defects().nth(defect).map(|it| it.to_wire(|suspect| selection.is_in_bar(suspect))),
            score,
        });
        let mut picks = picks.collect();
        super::fit(&mut picks);
        Ok(pb::PickLabDiesResponse { picks, named })
    })
    .await
}

struct Pick {
    fact: Fact,
    defect: usize,
    score: f64,
}

impl Pick {
    /// The die by the best of its defects that name the bar.
    fn of(fact: Fact, selection: &Selection) -> Option<Self> {
        let score = |defect: Defect| {
            let places: HashSet<_> = defect.suspects().map(|suspect| (suspect.site, suspect.other)).collect();
            defect.confidence() / places.len() as f64
        };
        let named = fact.defects().enumerate().filter(|(_, it)| it.suspects().any(|it| selection.is_in_bar(&it)));
        let (defect, score) = named.map(|(index, it)| (index, score(it))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Self { fact, defect, score })
    }

    /// The better is less. Scores that agree to a hundredth tie, since a die with one defect is easier to cut open.
    fn compare(&self, other: &Self) -> Ordering {
        let key = |Self { fact, score, .. }: &Self| {
            let is_inexact = fact.summary.status() != DiagnosisStatus::Explained;
            (is_inexact, -(score * 100.0).round() as i64, fact.defects().len())
        };
        key(self).cmp(&key(other)).then(other.score.total_cmp(&self.score))
    }
}
