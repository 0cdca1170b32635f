//! Simulated dies, drawn as `reference.py dies` draws them.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::{Result, bail};
use faultline_core::{Evidence, FailLog, Family, Fault, Kind, Netlist, PatternSet, SiteId, inject};
use rand::seq::IndexedRandom;

use super::Random;

/// The log of a die with these faults.
pub(crate) fn log_of(patterns: &Arc<PatternSet>, faults: &[Fault]) -> Result<Evidence> {
    Ok(Evidence::new(patterns.clone(), FailLog::new(inject(patterns, faults)?)))
}

/// The faults without which the log would differ.
pub(crate) fn shown_faults(patterns: &PatternSet, faults: &[Fault]) -> Result<Vec<Fault>> {
    let (log, mut shown) = (inject(patterns, faults)?, faults.to_vec());
    for fault in faults {
        let others: Vec<Fault> = shown.iter().copied().filter(|other| other != fault).collect();
        if inject(patterns, &others)? == log {
            shown = others;
        }
    }
    Ok(shown)
}

/// Faults on different nets that fail the patterns, each alone and all together. `clustered` ones lie just behind
/// one net.
pub(crate) fn draw_faults(
    patterns: &PatternSet,
    random: &mut Random,
    kinds: &[Kind],
    count: usize,
    clustered: bool,
) -> Result<Vec<Fault>> {
    let netlist = patterns.netlist();
    let fails = |faults: &[Fault]| inject(patterns, faults).is_ok_and(|failures| !failures.is_empty());
    let net = |site: SiteId| netlist.sites()[site.index()].net;
    let nets = |fault: &Fault| [Some(fault.site), fault.other].into_iter().flatten().map(net);
    for _ in 0..10_000 {
        let pool = match clustered {
            true => neighbourhood(netlist, random, count),
            false => (0..netlist.sites().len()).map(SiteId::new).collect(),
        };
        let mut faults: Vec<Fault> = Vec::new();
        for _ in 0..20 * count {
            let Some(fault) = draw_fault(netlist, random, &pool, kinds) else { break };
            let is_apart = faults.iter().flat_map(nets).all(|taken| nets(&fault).all(|own| own != taken));
            faults.extend((is_apart && fails(&[fault])).then_some(fault));
            if faults.len() == count {
                break;
            }
        }
        if faults.len() == count && fails(&faults) {
            return Ok(faults);
        }
    }
    bail!("these patterns detect too few faults of the kinds {kinds:?}")
}

fn draw_fault(netlist: &Netlist, random: &mut Random, pool: &[SiteId], kinds: &[Kind]) -> Option<Fault> {
    let (kind, site) = (*kinds.choose(random)?, *pool.choose(random)?);
    let driver = netlist.net_drivers()[netlist.sites()[site.index()].net.index()];
    Some(match kind.family() {
        Family::Bridge => Fault::bridge(driver, kind, *netlist.net_drivers().choose(random)?),
        Family::Chain => Fault::new(netlist.registers().choose(random)?.site?, kind),
        _ => Fault::new(site, kind),
    })
}

/// The sites of the gates nearest behind a random net. None if its cone is too small.
fn neighbourhood(netlist: &Netlist, random: &mut Random, faults: usize) -> Vec<SiteId> {
    let root = netlist.net_drivers().choose(random).map(|&site| netlist.place(site).node());
    let (mut nodes, mut seen, mut next) = (Vec::from_iter(root), HashSet::new(), 0);
    while next < nodes.len() && nodes.len() < 40 * faults {
        let gates = netlist.fanin(nodes[next]).iter().filter(|&&input| !netlist.fanin(input).is_empty());
        nodes.extend(gates.filter(|&&input| seen.insert(input)));
        next += 1;
    }
    nodes.iter().filter(|_| nodes.len() >= 10 * faults).flat_map(|&node| netlist.sites_at(node)).copied().collect()
}
