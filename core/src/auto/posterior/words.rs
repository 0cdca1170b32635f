//! Says in words how a defect that follows no fault model behaves.

use super::candidate::Candidate;
use super::cell;
use crate::auto::evaluator::Evaluator;
use crate::auto::proposers::site_fit::ErraticFit;
use crate::diagnosis::Defect;
use crate::ids::SiteId;
use crate::mechanism::Mechanism;
use crate::netlist::Netlist;

/// The most pins that a sentence names.
const NAMED_PINS: usize = 6;

/// Fills in a defect's behaviour. The other defects of its multiplet are injected.
pub(in crate::auto) fn describe(eval: &mut Evaluator, chosen: &Candidate, defect: &mut Defect) {
    let netlist = eval.die.netlist();
    let site = chosen.fault.site;
    let acts_at_site = matches!(&chosen.action.injected[..], [only] if only.fault.site == site);
    let fit = acts_at_site.then(|| ErraticFit::new(eval, site));
    let cause = match &chosen.mechanism {
        Mechanism::Modelled => return,
        Mechanism::Intermittent { .. } => "an intermittent".to_owned(),
        Mechanism::Open { receivers } => format!("an open that leaves {} floating", pins(netlist, receivers)),
        Mechanism::ResistiveBridge { receivers } => {
            format!("a resistive bridge, misread by {}", pins(netlist, receivers))
        }
        Mechanism::Cell => "a defect inside the cell".to_owned(),
        Mechanism::StuckOpen => "a stuck-open transistor, so that the cell keeps its old output".to_owned(),
        Mechanism::Late { rising, falling } => {
            let edges = [(rising, "rise"), (falling, "fall")].into_iter().filter(|&(&is_late, _)| is_late);
            format!(
                "late to {}, so that its longer paths fail",
                Vec::from_iter(edges.map(|(_, edge)| edge)).join(" and to ")
            )
        }
        Mechanism::Unknown if acts_at_site => "of no known cause".to_owned(),
        Mechanism::Unknown => "of no known cause, and seen on only some of its paths".to_owned(),
    };
    defect.behaviour = Some(match &fit {
        Some(fit) => format!("{cause}: {}", activations(fit)),
        None => cause,
    });
    if let Some(fit) = fit.filter(|_| matches!(chosen.mechanism, Mechanism::Cell | Mechanism::StuckOpen)) {
        defect.cell = cell::behaviour(eval.die, site, &fit.demands, &chosen.mechanism);
    }
}

fn pins(netlist: &Netlist, sites: &[SiteId]) -> String {
    let name = |&site: &SiteId| {
        let site_name = netlist.site_name(site);
        if netlist.sites()[site.index()].drives_net {
            format!("all that {site_name} drives")
        } else {
            site_name.to_owned()
        }
    };
    let mut names: Vec<String> = sites.iter().take(NAMED_PINS).map(name).collect();
    if sites.len() > NAMED_PINS {
        names.push(format!("{} more pins", sites.len() - NAMED_PINS));
    }
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) }
}

fn activations(fit: &ErraticFit) -> String {
    let [driven_low, driven_high] = fit.activations();
    let mut phrases = Vec::new();
    for (stuck_level, counts) in [(0, driven_high), (1, driven_low)] {
        if counts.wrong > 0 {
            phrases.push(format!("like stuck-at-{stuck_level} in {} of {} activations", counts.wrong, counts.seen));
        }
    }
    if phrases.is_empty() { "wrong only before the last capture".to_owned() } else { phrases.join(", and ") }
}
