//! The answers to yield queries. Each is its RPC's response, with words for enums and text for times.

use super::object::{json_object, time};
use crate::v1;

json_object! {
    v1::DieCounts { dies, passing, failing, explained, partial, pending, unanswered, defects, named, undecided }
}

json_object! { v1::GetParetoResponse { bars, other_defects, unnamed_defects, bar_count, counts } }
json_object! { v1::ParetoBar { name, design_id, defects, dies } }

json_object! { v1::FindSystematicResponse { findings, dies, comparisons, significance } }
json_object! {
    v1::Finding as finding { by: finding.by().word(), name, design_id, alike, dies, defects, expected_defects, p_value }
}

json_object! { v1::GetWaferMapsResponse { maps, truncated, unplaced } }
json_object! { v1::WaferMap { lot, wafer, wafers, counts, positions } }
json_object! { v1::WaferPosition { x, y, dies, failing, named, undecided } }

json_object! { v1::GetTrendResponse { lots, truncated } }
json_object! { v1::LotCounts as lot { lot, first_time: time(lot.first_time), wafers, counts } }

json_object! { v1::PickLabDiesResponse { picks, named } }
json_object! { v1::LabDie { summary, defect_index, defect, score } }

json_object! { v1::ListDiesResponse { dies, next_page_token } }
json_object! {
    v1::DieSummary as summary {
        diagnosis_id,
        design_id,
        die,
        log,
        status: summary.status().word(),
        create_time: time(summary.create_time),
        failures,
        defect_count,
        defects,
    }
}
json_object! { v1::DefectSummary { suspect, suspects, confidence } }

json_object! {
    v1::GetIntakeResponse as intake { arrivals, interval_seconds, pending, last_time: time(intake.last_time) }
}

json_object! { v1::GetSchematicResponse { site, net, driver, sources, readers, more_readers } }
json_object! { v1::SchematicCell { name, cell_type, inputs, outputs } }
json_object! { v1::SchematicPin { site, net } }

json_object! { v1::GetLayoutResponse { outline, layers, cells, too_large } }
json_object! { v1::LayoutLayer { name, wires, site_wires } }
