//! One [`Proposer`] for each family of defects. A new family is a new file here, and one line in the list below.

mod bridge;
pub(super) mod chain;
mod erratic;
pub(super) mod proposer;
pub(super) mod site_fit;
mod stuck_at;
mod transition;

use self::proposer::Proposer;
use super::evaluator::Evaluator;
use super::hypothesis::Hypothesis;
use crate::defects::{Family, Fault};

/// Makes the list and the exhaustive match from one table, so that a family cannot be missing from either.
macro_rules! proposers {
    ($($family:pat => $proposer:expr,)*) => {
        /// Every proposer, in the order in which they are asked.
        pub(super) const ALL: &[&dyn Proposer] = &[$(&$proposer),*];

        /// The proposer of a family.
        pub(super) fn of(family: Family) -> &'static dyn Proposer {
            match family {
                $($family => &$proposer,)*
            }
        }
    };
}

// Bridges come after erratic sites, because they take their victims from the sites that those have fitted.
proposers! {
    Family::Stuck => stuck_at::StuckAtProposer,
    Family::Transition => transition::TransitionProposer,
    Family::Erratic => erratic::ErraticProposer,
    Family::Bridge => bridge::BridgeProposer,
    Family::Chain => chain::ChainProposer,
}

/// Injects these faults. One that has values to pick is fitted to what those before it leave wrong.
pub(super) fn simulate_faults(eval: &mut Evaluator, faults: &[Fault]) -> Hypothesis {
    let mut members = Vec::new();
    for &fault in faults {
        let member = of(fault.kind.family()).instantiate(eval, fault, &members);
        members.push(member);
    }
    eval.simulate(members)
}
