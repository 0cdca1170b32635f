//! How fast logs arrive, and how many wait.

use std::sync::Arc;

use faultline_proto::v1 as pb;

use crate::access::Caller;
use crate::app::App;
use crate::convert::timestamp;
use crate::error::Result;
use crate::store::{Lookup, Table, now_micros};

const INTERVALS: usize = 60;
const INTERVAL_SECONDS: u32 = 2;

pub(crate) async fn intake(
    app: &Arc<App>,
    caller: &Caller,
    request: pb::GetIntakeRequest,
) -> Result<pb::GetIntakeResponse> {
    let designs = match request.design.as_str() {
        "" => app.visible_designs(caller)?,
        name => app.designs_named(caller, name)?,
    };
    app.blocking(move |app| {
        let interval = u64::from(INTERVAL_SECONDS) * 1_000_000;
        let start = (now_micros() / interval + 1).saturating_sub(INTERVALS as u64) * interval;
        let (mut arrivals, mut pending, mut newest) = (vec![0; INTERVALS], 0, None);
        for design in designs {
            let since = |first| app.store.scan(Lookup::ByDesign, design.id.as_bytes(), first..=u64::MAX);
            for entry in since(start) {
                arrivals[(((entry?.0 - start) / interval) as usize).min(INTERVALS - 1)] += 1;
            }
            newest = newest.max(since(0).next_back().transpose()?.map(|(sequence, _)| sequence));
            pending += app.store.ids(Table::Job, &design.id).count() as u64;
        }
        let last_time = newest.map(timestamp);
        Ok(pb::GetIntakeResponse { arrivals, interval_seconds: INTERVAL_SECONDS, pending, last_time })
    })
    .await
}
