//! An open whose receivers do not agree. A floating wire can stay between the levels, where each receiver reads it by
//! its own threshold, so each is fitted by itself.

use smallvec::smallvec;

use super::candidate::{Action, Candidate};
use super::prior::{self, Cause, Reach};
use super::receivers::Net;
use crate::auto::evaluator::Evaluator;
use crate::auto::prior::choice_bits;
use crate::auto::proposers::site_fit::ErraticFit;
use crate::defects::{Fault, Kind};
use crate::ids::SiteId;
use crate::mechanism::Mechanism;
use crate::sim::Injected;

/// The share of the opens of several receivers that those read differently.
const DISAGREEING_SHARE: f64 = 0.3;
/// A receiver's first fit does not know of those after it.
const PASSES: usize = 2;

/// The open on a net that fits best, if it takes several of `helpful`, the receivers that could put something right.
pub(super) fn open(eval: &mut Evaluator, net: &Net, helpful: &[SiteId]) -> Option<Candidate> {
    let context = eval.die.injected().to_vec();
    let injected_of = |fits: &[ErraticFit]| Vec::from_iter(fits.iter().map(|fit| fit.as_move.member.injected.clone()));
    let mut fits: Vec<ErraticFit> = Vec::new();
    // The driver comes last, for the patterns that fail only if several receivers are wrong at once.
    let sites: Vec<SiteId> = helpful.iter().copied().chain([net.driver]).collect();
    for &site in sites.iter().cycle().take(PASSES * sites.len()) {
        if eval.die.misfit().is_exact() || eval.is_spent() {
            break;
        }
        fits.retain(|fit| fit.site() != site);
        eval.die.set_faults(&[context.clone(), injected_of(&fits)].concat());
        let fit = ErraticFit::new(eval, site);
        if fit.fixed() > 0 {
            fits.push(fit);
            eval.die.set_faults(&[context.clone(), injected_of(&fits)].concat());
        }
    }
    let injected: Vec<Injected> = injected_of(&fits);
    let action = Action { injected, excused: Vec::new(), misfit: eval.die.misfit() };
    eval.die.set_faults(&context);
    if fits.len() < 2 {
        return None;
    }

    let mut receivers: Vec<SiteId> = fits.iter().map(ErraticFit::site).collect();
    receivers.sort_unstable();
    let mut places = smallvec![net.driver];
    if receivers.contains(&net.driver) {
        receivers = vec![net.driver];
        places.extend(net.receivers.iter().copied());
    } else {
        places.extend(receivers.iter().copied());
    }
    let reach = Reach::Some { chosen: fits.len() as u32, telling: sites.len() as u32 };
    let levels = fits.iter().flat_map(ErraticFit::activations);
    let value_bits: f64 = levels.map(|level| choice_bits(level.wrong, level.seen)).sum();
    Some(Candidate {
        fault: Fault::new(net.driver, Kind::Erratic),
        mechanism: Mechanism::Open { receivers },
        cause: Cause::Open,
        places,
        bits: prior::open_bits(eval, net.receivers.len(), reach) - DISAGREEING_SHARE.log2() + value_bits,
        action,
    })
}
