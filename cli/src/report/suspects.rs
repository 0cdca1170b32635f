//! The lines of a report that list one defect's suspects, what could be wrong inside their cells, and their places.

use faultline_client::v1 as pb;

use super::names::{fault, surroundings};
use crate::output::Align::Left;
use crate::output::TextTable;

/// One for each suspect that is a site.
pub(super) fn logical_lines(defect: &pb::Defect) -> Vec<String> {
    let mut table = TextTable::new([Left, Left, Left, Left]);
    for suspect in defect.suspects.iter().filter(|suspect| suspect.internal.is_empty()) {
        table.add_row([fault(suspect), share(suspect), surroundings(suspect), remarks(suspect)]);
    }
    table.lines()
}

/// One for each suspect inside a cell.
pub(super) fn internal_lines(defect: &pb::Defect) -> Vec<String> {
    let mut table = TextTable::new([Left, Left, Left]);
    for suspect in defect.suspects.iter().filter(|suspect| !suspect.internal.is_empty()) {
        table.add_row([
            format!("{} ({})", suspect.instance, suspect.cell_type),
            suspect.internal.clone(),
            share(suspect),
        ]);
    }
    table.lines()
}

/// One for each place on the layout, with the first suspect that has it.
pub(super) fn location_lines(defect: &pb::Defect) -> Vec<String> {
    let mut table = TextTable::new([Left, Left, Left, Left]);
    let mut listed = Vec::new();
    for suspect in &defect.suspects {
        for location in &suspect.locations {
            if listed.contains(&location) {
                continue;
            }
            listed.push(location);
            let pb::Rectangle { x0, y0, x1, y1 } = location.r#box.unwrap_or_default();
            let x = format!("x {x0:.3} to {x1:.3}");
            let y = format!("y {y0:.3} to {y1:.3} µm");
            table.add_row([location.layer.clone(), x, y, fault(suspect)]);
        }
    }
    table.lines()
}

fn share(suspect: &pb::Suspect) -> String {
    suspect.share.map(|share| format!("share {share:.2}")).unwrap_or_default()
}

fn remarks(suspect: &pb::Suspect) -> String {
    let delay = suspect.extra_delay.as_ref().map(extra_delay).unwrap_or_default();
    let routing = if suspect.unrouted { "no routing in the layout" } else { "" };
    let remarks: Vec<&str> =
        [suspect.behaviour.as_str(), delay.as_str(), routing].into_iter().filter(|it| !it.is_empty()).collect();
    remarks.join("; ")
}

fn extra_delay(delay: &pb::ExtraDelay) -> String {
    let range = match delay.most_ns {
        Some(most) => format!("{:.2} to {most:.2} ns", delay.least_ns),
        None => format!("{:.2} ns or more", delay.least_ns),
    };
    let source = if delay.clock_period_from == "stated" { "as stated" } else { "the longest path" };
    format!("late by {range} at a clock period of {:.2} ns ({source})", delay.clock_period_ns)
}
