//! The pairs of nets that a file names, looked up in the design.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use faultline_core::{Netlist, SiteId};

use crate::error::quote;

#[derive(Clone, Copy)]
pub(super) enum FoundNet {
    /// By the site at its driver.
    Logic(SiteId),
    /// One that the design has, and on which no bridge is looked for, as on a clock.
    Other,
}

/// Finds the site at a net's driver, from the name of the net or of any site on it.
pub(super) struct NetFinder<'a> {
    netlist: &'a Netlist,
    by_name: HashMap<Cow<'a, str>, SiteId>,
}

impl<'a> NetFinder<'a> {
    pub(super) fn new(netlist: &'a Netlist) -> Self {
        let drivers = netlist.logic_sites().iter().enumerate().filter(|(_, site)| site.drives_net);
        let named = drivers.map(|(index, site)| (unescaped(netlist.net_name(site.net)), SiteId::new(index)));
        Self { netlist, by_name: named.collect() }
    }

    pub(super) fn find(&self, name: &str) -> Option<FoundNet> {
        let plain = unescaped(name);
        if let Some(&driver) = self.by_name.get(&*plain) {
            return Some(FoundNet::Logic(driver));
        }
        let site = self.netlist.find_site(name).or_else(|| self.netlist.find_site(&plain))?;
        let net = self.netlist.net_name(self.netlist.sites()[site.index()].net);
        Some(self.by_name.get(&*unescaped(net)).map_or(FoundNet::Other, |&driver| FoundNet::Logic(driver)))
    }
}

/// Verilog and SPEF escape the same name in different ways.
fn unescaped(name: &str) -> Cow<'_, str> {
    if name.contains(['\\', ' ']) { name.replace(['\\', ' '], "").into() } else { name.into() }
}

#[derive(Default)]
pub(super) struct NetPairs {
    pub(super) distinct: HashSet<(SiteId, SiteId)>,
    pub(super) known: usize,
    pub(super) unknown: usize,
    pub(super) first_unknown: Option<(u32, String)>,
}

impl NetPairs {
    /// Each end is a net, or the name that none was found for.
    pub(super) fn add(&mut self, line: u32, ends: [Result<FoundNet, &str>; 2]) {
        match ends {
            [Ok(FoundNet::Logic(a)), Ok(FoundNet::Logic(b))] => {
                self.known += 1;
                self.distinct.insert((a.min(b), a.max(b)));
            }
            [Ok(_), Ok(_)] => self.known += 1,
            [Err(name), _] | [_, Err(name)] => {
                self.unknown += 1;
                self.first_unknown.get_or_insert_with(|| (line, quote(name)));
            }
        }
    }
}
