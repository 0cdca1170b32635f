//! The figures of the commands that simulate: `campaign`, `sensitize`, `atpg`, `sharpen` and `demo`.

use super::object::json_object;
use crate::v1;

/// A campaign's figures, with the recipe of its dies.
#[derive(Debug)]
pub struct CampaignResult<'a> {
    /// What was asked for.
    pub request: &'a v1::RunCampaignRequest,
    /// The figures of each method.
    pub methods: &'a [v1::MethodFigures],
}

json_object! {
    CampaignResult<'_> as it {
        clustered: it.request.clustered,
        dies: it.request.dies,
        drop: it.request.drop,
        // The request says "no limit" with 0, and JSON with null.
        failing_patterns: Some(it.request.failing_patterns).filter(|&limit| limit > 0),
        faults: it.request.faults,
        flip: it.request.flip,
        kind: it.request.kinds,
        methods,
        seed: it.request.seed,
    }
}
json_object! { v1::SimulatedDie as die { die: die.name(), failures, faults, methods } }
json_object! { v1::Fault { site?, kind?, other?, places? } }
json_object! {
    v1::MethodFigures {
        accuracy, budget_spent, calibration, candidate_resolution, candidates, clean, dies, exact, excess, false_claims,
        found, located, method, misled, precision, resolution, seconds, slowest_seconds, smallest, suspects, top_hit,
    }
}
json_object! { v1::ConfidenceBin { defects, from, margin, right, stated, to } }

/// The sensitizing sets of one pattern.
#[derive(Debug)]
pub struct SensitizedPattern<'a> {
    /// The last of the pattern's responses, which has its counts.
    pub response: &'a v1::SensitizeResponse,
    /// The sets of all its responses.
    pub sets: &'a [v1::InputSet],
}

json_object! {
    SensitizedPattern<'_> as it {
        budget_spent: it.response.budget_spent,
        counts: it.response.counts,
        inputs: it.response.inputs,
        pattern: it.response.pattern,
        sets: it.sets.iter().map(|set| &set.inputs).collect::<Vec<_>>(),
    }
}

json_object! {
    v1::Coverage {
        model, patterns, faults, classes, detected, detected_less_often, redundant, untestable, aborted,
        fault_coverage, test_coverage, seconds,
    }
}
json_object! { v1::SharpenReport { model, patterns, added, trained, unseen, unseen_large, seconds } }
json_object! { v1::DieGroup { dies, before, after, random } }
json_object! { v1::Sharpness { candidates, excess, candidate_resolution, precision } }

/// The lots that `faultline demo` simulated, and the defect that it planted in them.
#[derive(Debug)]
pub struct DemoResult<'a> {
    /// The simulated design.
    pub design_id: &'a str,
    /// The names of the lots.
    pub lots: Vec<&'a str>,
    /// The failing dies in all of them.
    pub failing: usize,
    /// Those that have the planted defect.
    pub planted: usize,
    /// The planted defect's site.
    pub site: &'a str,
    /// Its kind.
    pub kind: &'a str,
}

json_object! { DemoResult<'_> { design_id, failing, kind, lots, planted, site } }
