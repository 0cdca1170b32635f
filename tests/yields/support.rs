//! What the tests of yield queries share.

use faultline_client::v1::{self as pb, Dimension};
use serde_json::Value;

use crate::common::{Server, run};

/// Streams simulated lots into a server, and returns what was planted.
pub(super) fn demo(server: &Server, flags: &str) -> Value {
    run(server.command(&["demo", "--json"]).args(flags.split(' '))).ok().json_lines().remove(0)
}

pub(super) fn json(server: &Server, path: &str) -> Value {
    let (status, body) = server.http("GET", &format!("/api/v1/{path}"), "");
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

/// The suspects of each defect that counts: those of the likeliest multiplet, or else those of rank 1.
pub(super) fn defects(diagnosis: &pb::Diagnosis) -> Vec<Vec<pb::Suspect>> {
    let report = diagnosis.report.clone().unwrap_or_default();
    if let Some(likeliest) = report.multiplets.into_iter().next() {
        // A suspect inside a cell only details a logical one.
        let logical = |defect: pb::Defect| defect.suspects.into_iter().filter(|it| it.internal.is_empty()).collect();
        return likeliest.defects.into_iter().map(logical).collect();
    }
    let best: Vec<_> = report.ranking.into_iter().filter(|it| it.rank == 1).filter_map(|it| it.suspect).collect();
    if best.is_empty() { Vec::new() } else { vec![best] }
}

pub(super) fn names_site(diagnosis: &pb::Diagnosis, site: &str) -> bool {
    defects(diagnosis).concat().iter().any(|suspect| suspect.site == site || suspect.other == site)
}

pub(super) fn site_bar(site: &str) -> Option<pb::Bar> {
    Some(pb::Bar { by: Dimension::Site.into(), name: site.into() })
}
