//! A mechanism at a place, and how to put some of them on the die.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::prior::{self, BRIDGE_KIND_BITS, Cause};
use crate::auto::evaluator::Evaluator;
use crate::auto::hypothesis::CostedFault;
use crate::auto::kinds;
use crate::auto::tunables::*;
use crate::defects::{Family, Fault};
use crate::die::{Die, Misfit, Observations};
use crate::evidence::Evidence;
use crate::ids::SiteId;
use crate::mechanism::Mechanism;
use crate::sim::Injected;

/// One way in which one defect could have given what the other defects leave wrong.
#[derive(Clone, Debug)]
pub(in crate::auto) struct Candidate {
    /// What it is reported as.
    pub(in crate::auto) fault: Fault,
    pub(in crate::auto) mechanism: Mechanism,
    pub(super) cause: Cause,
    /// The sites at which the lab would find it, such as all the pins of a cell.
    pub(super) places: SmallVec<[SiteId; 4]>,
    /// The prior of its place, and how unlikely it is to behave as it did. The prior of its cause is not in it.
    pub(super) bits: f64,
    pub(in crate::auto) action: Action,
}

/// What a candidate does to the die.
#[derive(Clone, Debug)]
pub(in crate::auto) struct Action {
    pub(super) injected: Vec<Injected>,
    /// The failures that it gives on only some of its paths, which no value at a site can imitate.
    pub(super) excused: Vec<Observations>,
    /// How the logs fit it and the other defects together.
    pub(in crate::auto) misfit: Misfit,
}

impl Action {
    /// Of a defect that gives just these of the failures that are now unexplained.
    pub(super) fn excusing(die: &Die, excused: Vec<Observations>) -> Action {
        let count: i64 = excused.iter().map(|&(_, _, lanes)| i64::from(lanes.count())).sum();
        let misfit = Misfit { unexplained: die.misfit().unexplained - count, ..die.misfit() };
        Action { injected: Vec::new(), excused, misfit }
    }
}

impl Candidate {
    /// A fault of the search, which leaves this misfit.
    pub(super) fn of_member(eval: &Evaluator, member: &CostedFault, misfit: Misfit) -> Candidate {
        let fault = member.fault();
        let family = fault.kind.family();
        let bits = match family {
            Family::Stuck | Family::Transition | Family::Chain => {
                // The search takes no design to be small, and this prior is for the design as it is.
                member.prior_bits - eval.costs.prior.site_bits
                    + prior::site_bits(eval)
                    + 1.0
                    + prior::exposure_bits(eval, fault)
            }
            Family::Bridge => prior::pair_bits(eval, fault.site, fault.other.unwrap_or(fault.site)) + BRIDGE_KIND_BITS,
            Family::Erratic => {
                let value_bits = member.prior_bits - kinds::naming_bits(fault.kind, eval.costs.prior.site_bits, false);
                prior::site_bits(eval) + value_bits
            }
        };
        Candidate {
            fault,
            mechanism: if fault.kind.is_modelled() { Mechanism::Modelled } else { Mechanism::Unknown },
            cause: Cause::of(family),
            places: fault.ends().collect(),
            bits,
            action: Action { injected: vec![member.injected.clone()], excused: Vec::new(), misfit },
        }
    }

    pub(in crate::auto) fn is_modelled(&self) -> bool {
        self.mechanism == Mechanism::Modelled
    }

    pub(super) fn is_plain(&self) -> bool {
        self.is_modelled() && self.fault.kind.is_plain()
    }

    /// Whether injecting just this fault does all that the candidate does, as an exact multiplet promises.
    pub(in crate::auto) fn is_given_by(&self, fault: Fault) -> bool {
        self.action.excused.is_empty() && matches!(&self.action.injected[..], [only] if only.fault == fault)
    }

    /// How unlikely it and the logs are, beside defects of these causes.
    pub(super) fn total_bits(&self, eval: &Evaluator, others: &[Cause]) -> f64 {
        self.cause.bits_beside(others) + self.bits + eval.costs.of_misfit(self.action.misfit)
    }
}

/// Runs `work` on the die with just these defects on it.
pub(in crate::auto) fn beside<T>(
    eval: &mut Evaluator,
    defects: &[&Candidate],
    work: impl FnOnce(&mut Evaluator) -> T,
) -> T {
    let injected: Vec<Injected> = defects.iter().flat_map(|defect| defect.action.injected.iter().cloned()).collect();
    let excused: Vec<Observations> = defects.iter().flat_map(|defect| defect.action.excused.iter().copied()).collect();
    if excused.is_empty() {
        eval.die.set_faults(&injected);
        return work(eval);
    }
    let evidence = evidence_without(eval.die, excused);
    let mut die = Die::new(&evidence).expect("the die has a log");
    // Budgets are readings of the counter, so the new die's goes on from the old one's.
    let work_before = eval.die.work();
    die.charge(work_before + die.failures() + die.netlist().node_count() as u64 / NODES_PREPARED_PER_WORK);
    die.set_faults(&injected);
    let outcome = eval.on_die(&mut die, work);
    eval.die.charge(die.work() - work_before);
    outcome
}

fn evidence_without(die: &Die, failures: Vec<Observations>) -> Vec<Evidence> {
    let removed: FxHashSet<_> =
        die.list(failures).into_iter().map(|logged| (logged.evidence, logged.failure)).collect();
    let mut evidence = die.evidence.to_vec();
    for (index, item) in evidence.iter_mut().enumerate() {
        item.log.failures.retain(|&failure| !removed.contains(&(index, failure)));
    }
    evidence
}
