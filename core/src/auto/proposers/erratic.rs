//! Erratic defects: a site whose value follows no model, and is [fitted](super::site_fit) to the log.

use std::cmp::Reverse;

use super::proposer::{FittedListing, FittingStep, Proposer};
use super::site_fit::ErraticFit;
use crate::auto::evaluator::Evaluator;
use crate::auto::hypothesis::CostedFault;
use crate::auto::step::FamilyScope;
use crate::auto::tunables::*;
use crate::defects::Fault;
use crate::die::Lead;

pub(super) struct ErraticProposer;

impl Proposer for ErraticProposer {
    /// Fits sites in falling order of their bounds, and proposes the best.
    fn propose_fitted(&self, eval: &mut Evaluator, step: &mut FittingStep) {
        let netlist = eval.die.netlist();
        let mut least_bound = step.least_bound;
        let is_promising = |lead: &&Lead| f64::from(lead.any) > least_bound && eval.die.is_vacant(lead.site);
        let mut leads: Vec<&Lead> = step.trace.leads.iter().filter(is_promising).collect();
        leads.sort_by_key(|lead| Reverse((lead.any, netlist.place(lead.site))));
        let last_start = eval.die.work() + FITTING_UNITS * step.effort.work_unit(eval.die);
        for lead in leads {
            let bound = f64::from(lead.any);
            if bound < least_bound || eval.die.work() > last_start || eval.is_spent() {
                break;
            }
            let Some(fit) = ErraticFit::if_plausible(eval, lead.site) else { continue };
            let sampled_gain = fit.as_move.sampled_gain();
            if step.effort.families == FamilyScope::Any || sampled_gain >= CONVINCING_SHARE * bound {
                least_bound = least_bound.max(sampled_gain);
                step.site_fits.push(fit);
            }
        }
        sort_best_first(&mut step.site_fits);
        if let Some(best) = step.site_fits.first().filter(|best| best.fixed() > 0) {
            step.moves.push(best.as_move.clone());
        }
    }

    fn instantiate(&self, eval: &mut Evaluator, fault: Fault, others: &[CostedFault]) -> CostedFault {
        eval.simulate(others.to_vec());
        ErraticFit::new(eval, fault.site).as_move.member
    }

    fn list_fitted(&self, eval: &mut Evaluator, listing: &mut FittedListing) {
        let wanted = listing.signature.total;
        let mut least_bound = wanted.fixed_samples;
        // The two ends of a wired bridge share its failures, so no one site need lie on the paths of them all.
        if listing.defect.kind.is_wired() || least_bound == 0 {
            let highest = listing.trace.leads.iter().map(|lead| lead.any).max().unwrap_or(0);
            least_bound = i64::from(highest) * NEAR_BEST_PERCENT / 100;
        }
        let mut leads: Vec<&Lead> =
            listing.trace.leads.iter().filter(|lead| i64::from(lead.any) >= least_bound).collect();
        leads.sort_by_key(|lead| Reverse(eval.die.netlist().place(lead.site)));
        for lead in leads {
            if eval.die.is_vacant(lead.site) && !eval.is_spent() {
                listing.site_fits.extend(ErraticFit::if_plausible(eval, lead.site));
            }
        }
        listing.truncated |= eval.is_spent();
        sort_best_first(&mut listing.site_fits);
        let moves = listing.site_fits.iter().map(|fit| &fit.as_move);
        listing.equals.extend(moves.filter(|fitted| fitted.score.changes_the_same(wanted)).cloned());
    }
}

fn sort_best_first(fits: &mut [ErraticFit]) {
    fits.sort_by(|a, b| b.as_move.gain.total_cmp(&a.as_move.gain));
}
