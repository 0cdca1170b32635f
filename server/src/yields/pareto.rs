//! What fails most.

use std::collections::HashMap;
use std::sync::Arc;

use faultline_proto::v1::{self as pb, Dimension};

use super::selection::{Selection, known};
use crate::access::Caller;
use crate::app::App;
use crate::error::Result;

#[derive(Default)]
struct Height {
    defects: f64,
    dies: u64,
    last_die: u64,
}

pub(crate) async fn pareto(
    app: &Arc<App>,
    caller: &Caller,
    request: pb::GetParetoRequest,
) -> Result<pb::GetParetoResponse> {
    let (by, limit) = (known("by", request.by)?, super::limit(request.limit, 20, 1000));
    let selection = Selection::new(app, caller, request.filter, None)?;
    app.blocking(move |_| count(&selection, by, limit)).await
}

fn count(selection: &Selection, by: Dimension, limit: usize) -> Result<pb::GetParetoResponse> {
    let is_shared = matches!(by, Dimension::CellType | Dimension::Kind);
    let mut designs = HashMap::<String, HashMap<String, Height>>::new();
    let (mut counts, mut unnamed_defects) = (pb::DieCounts::default(), 0.0);
    selection.for_each(|fact| {
        fact.count(&mut counts, false);
        let heights = entry(&mut designs, if is_shared { "" } else { fact.design_id() });
        for defect in fact.defects() {
            for suspect in defect.suspects().filter(|suspect| selection.counts_kind(suspect.kind)) {
                if suspect.name(by).is_empty() {
                    unnamed_defects += defect.share();
                    continue;
                }
                let height = entry(heights, suspect.name(by));
                height.defects += defect.share();
                height.dies += u64::from(std::mem::replace(&mut height.last_die, counts.dies) != counts.dies);
            }
        }
    })?;

    let named_defects: f64 = designs.values().flat_map(HashMap::values).map(|height| height.defects).sum();
    let mut bars = Vec::new();
    for (design_id, heights) in designs {
        bars.extend(heights.into_iter().map(|(name, Height { defects, dies, .. })| pb::ParetoBar {
            name,
            design_id: design_id.clone(),
            defects: rounded(defects),
            dies,
        }));
    }
    bars.sort_unstable_by(|a, b| {
        (b.defects.total_cmp(&a.defects)).then_with(|| (&a.name, &a.design_id).cmp(&(&b.name, &b.design_id)))
    });
    let bar_count = bars.len() as u64;
    bars.truncate(limit);
    super::fit(&mut bars);
    let shown: f64 = bars.iter().map(|bar| bar.defects).sum();
    let other_defects = if bar_count > bars.len() as u64 { rounded(named_defects - shown) } else { 0.0 };
    let unnamed_defects = rounded(unnamed_defects);
    Ok(pb::GetParetoResponse { bars, other_defects, unnamed_defects, bar_count, counts: Some(counts) })
}

/// The value under `key`, which is copied only if it is new.
pub(super) fn entry<'a, V: Default>(map: &'a mut HashMap<String, V>, key: &str) -> &'a mut V {
    if !map.contains_key(key) {
        map.insert(key.to_owned(), V::default());
    }
    map.get_mut(key).expect("it was just inserted")
}

/// Without this, three thirds could lose a tie with one whole.
pub(super) fn rounded(shares: f64) -> f64 {
    (shares * 1e6).round() / 1e6 + 0.0
}
