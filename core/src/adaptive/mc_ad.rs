//! MC-AD patterns: multiple captures, anti-detecting (section IV of the paper).
//!
//! The anti-detecting tests of a candidate do not detect it, and between them they detect each of the other
//! candidates. Unlike in the paper, one pattern serves every candidate that it does not detect, which takes fewer
//! patterns. The responses are turned into constraints in `fitting_sets.rs`.

use super::fault_sets::{FaultSetId, Goal};
use super::generator::PatternGenerator;
use super::request_record::FaultName;
use super::round_plan::{CoverRules, Quota, RoundPlan};
use super::templates::TemplateScope;
use super::types::{Candidate, Purpose};
use crate::defects::Fault;

/// Plans anti-detecting tests of about that many captures. `targets` are positions among the candidates, one for each
/// class that is to be decided.
pub(super) fn plan(
    generator: &mut PatternGenerator,
    plan: &mut RoundPlan,
    candidates: &[Candidate],
    targets: &[usize],
    captures: usize,
) {
    let fault_free = generator.fault_sets.intern([]);
    let sets: Vec<FaultSetId> = candidates.iter().map(|it| generator.fault_sets.intern([it.fault])).collect();
    let mut goals = Vec::new();
    for &detected in targets {
        for &undetected in targets {
            if undetected != detected && !candidates[undetected].dominates.contains(&detected) {
                goals.push(Goal::DetectOnlyFirst(sets[detected], sets[undetected]));
            }
        }
        // A candidate that all the others dominate must still be detected.
        goals.push(Goal::DetectOnlyFirst(sets[detected], fault_free));
    }

    let faults: Vec<Fault> = targets.iter().map(|&target| candidates[target].fault).collect();
    let at_speed = faults.iter().copied().any(|fault| fault.kind.acts_only_at_speed());
    if let Some(template) = generator.templates.nearest(captures, at_speed) {
        generator.generate(&goals, TemplateScope::Only(template));
        let quotas: Vec<Quota> = goals.iter().map(|&goal| Quota::new(goal, 1)).collect();
        let rules = CoverRules { template: Some(template), ..CoverRules::unlimited(Purpose::McAd, describe) };
        plan.cover(generator, &quotas, rules);
    }
    plan.record.mc_ad_targets = faults.iter().map(|&fault| FaultName::new(generator.netlist, fault)).collect();
}

fn describe(generator: &PatternGenerator, goal: Goal) -> String {
    let [detected, undetected] = generator.fault_sets.differing_fault_names(goal);
    let detected = detected.unwrap_or_default();
    match undetected {
        Some(undetected) => format!("MC-AD: detects {detected} and not {undetected}"),
        None => format!("MC-AD: detects {detected}"),
    }
}
