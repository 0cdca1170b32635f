//! The grouped report of NTU's VLSI testing course: suspects in up to five groups of equal rank.

use std::collections::HashSet;

use faultline_client::v1 as pb;

use crate::report::fault;

const GROUPS: usize = 5;

/// Where multiplets reproduce the log, a suspect that none of them lists is left out.
pub(crate) fn lines(log: &str, diagnosis: &pb::Diagnosis) -> Vec<String> {
    let mut lines = vec![format!("# {log}: {}", diagnosis.status().word())];
    let Some(report) = &diagnosis.report else { return lines };
    let defects = report.multiplets.iter().filter(|multiplet| multiplet.exact).flat_map(|it| &it.defects);
    let fitting: HashSet<String> = defects.flat_map(|defect| &defect.suspects).map(fault).collect();
    let ranked = report.ranking.iter().filter_map(|ranked| Some((ranked, ranked.suspect.as_ref()?)));
    let ranked: Vec<_> = ranked.filter(|(_, it)| fitting.is_empty() || fitting.contains(&fault(it))).collect();
    let groups = ranked.chunk_by(|a, b| a.0.rank == b.0.rank).zip(1..=GROUPS);
    let rows = groups.flat_map(|(group, id)| group.iter().map(move |row| (row, id))).zip(1..);
    lines.extend(rows.map(|(((ranked, suspect), id), number)| {
        format!("No.{number} {}, groupID={id}, score={:.2}", name(suspect), ranked.score)
    }));
    lines.push(String::new());
    lines
}

/// `NET GATE GO|GI KIND`, for a gate's output or input, where the site is named after its net.
fn name(suspect: &pb::Suspect) -> String {
    let pb::Suspect { site, net, instance, kind, other, .. } = suspect;
    let place = match site.strip_prefix(net).map(|rest| (rest, rest.strip_prefix("->"))) {
        Some(("", _)) => format!("{net} {} GO", if instance.is_empty() { "INPUT" } else { instance }),
        Some((_, Some(reader))) => format!("{net} {reader} GI"),
        _ => site.clone(),
    };
    format!("{place} {} {other}", kind.to_uppercase()).trim_end().into()
}
