//! Which nets a net can be bridged to.

use std::borrow::Cow;

use crate::ids::SiteId;
use crate::netlist::Netlist;
use crate::options::Options;

/// Whether a layout or a list of neighbours leaves only a few to choose from.
pub(super) fn are_few(options: &Options) -> bool {
    options.layout.is_some() || options.neighbours.is_some()
}

/// Their drivers. The layout speaks for the nets that it has routed, and then the list of neighbours.
pub(crate) fn of<'a>(options: &Options, netlist: &'a Netlist, driver: SiteId) -> Cow<'a, [SiteId]> {
    let listed = || options.neighbours.as_ref().map(|pairs| Vec::from_iter(pairs.of(driver)));
    let net_of = |site: SiteId| netlist.sites()[site.index()].net;
    if let Some(layout) = &options.layout
        && let Some(couplings) = layout.couplings(net_of(driver))
    {
        let mut unrouted = listed().unwrap_or_else(|| layout.unrouted_drivers().to_vec());
        unrouted.retain(|&other| !layout.is_routed(net_of(other)));
        return couplings.whole.iter().map(|coupling| coupling.driver).chain(unrouted).collect();
    }
    listed().map_or(Cow::Borrowed(netlist.net_drivers()), Cow::Owned)
}
