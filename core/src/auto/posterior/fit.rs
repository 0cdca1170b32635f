//! What the logs ask of a site or of some receivers of a net, pattern by pattern. Every mechanism starts from this.

use smallvec::{SmallVec, smallvec};

use super::candidate::{Action, Candidate};
use super::prior::{Cause, Reach};
use crate::auto::proposers::site_fit::{Activations, ErraticFit, SiteDemand, activations, early_bits};
use crate::defects::{Fault, Kind};
use crate::die::Die;
use crate::ids::SiteId;
use crate::mechanism::Mechanism;
use crate::netlist::Netlist;

/// Some receivers of one net. The net's driver stands for all of them.
#[derive(Clone, Debug)]
pub(super) struct ReceiverSet {
    pub(super) sites: SmallVec<[SiteId; 4]>,
    pub(super) reach: Reach,
}

/// The best that some receivers can do if each pattern may make them all wrong, or leave them all right.
#[derive(Clone, Debug)]
pub(super) struct Fit {
    /// The site, or the net's driver if several receivers act together.
    pub(super) site: SiteId,
    /// The receivers that act where the net is driven low, and high.
    pub(super) by_level: [ReceiverSet; 2],
    /// One for each batch.
    pub(super) demands: Vec<SiteDemand>,
    /// What it costs that they are also wrong in some earlier frames alone, which no mechanism here describes.
    pub(super) early_bits: f64,
    pub(super) action: Action,
}

impl Fit {
    pub(super) fn of_site(die: &Die, fit: ErraticFit) -> Fit {
        let site = fit.site();
        let reach = if die.netlist().sites()[site.index()].drives_net { Reach::WholeNet } else { Reach::OneReceiver };
        let set = ReceiverSet { sites: smallvec![site], reach };
        let misfit = die.misfit().after(fit.as_move.score);
        let action = Action { injected: vec![fit.as_move.member.injected], excused: Vec::new(), misfit };
        let in_any_frame = |it: &SiteDemand| SiteDemand::new(it.driven, it.wrong, it.right | it.right_earlier);
        let demands = fit.demands.iter().map(in_any_frame).collect();
        Fit { site, by_level: [set.clone(), set], demands, early_bits: early_bits(&fit.demands), action }
    }

    /// By the level that drives the net.
    pub(super) fn activations(&self) -> [Activations; 2] {
        activations(&self.demands)
    }

    /// Whether the same receivers act at both levels, as those beyond an open do.
    pub(super) fn is_one_set(&self) -> bool {
        self.by_level[0].sites == self.by_level[1].sites
    }

    /// A candidate that does what the fit does, at its site alone.
    pub(super) fn candidate(&self, cause: Cause, mechanism: Mechanism, bits: f64) -> Candidate {
        let fault = Fault::new(self.site, Kind::Erratic);
        let bits = bits + self.early_bits;
        Candidate { fault, mechanism, cause, places: smallvec![self.site], bits, action: self.action.clone() }
    }
}

/// The site that drives the net of a site. A net with several drivers has none.
pub(super) fn driver_of(netlist: &Netlist, site: SiteId) -> Option<SiteId> {
    let net = netlist.sites()[site.index()].net;
    let near = netlist.sites_at(netlist.signal(netlist.place(site))).iter().copied();
    near.into_iter().find(|near| netlist.sites()[near.index()].drives_net && netlist.sites()[near.index()].net == net)
}

/// The pins that read a net. There is none where its only reader goes by the net's name.
pub(super) fn receivers_of(netlist: &Netlist, driver: SiteId) -> Vec<SiteId> {
    let net = netlist.sites()[driver.index()].net;
    let mut readers = netlist.fanout(netlist.place(driver).node()).to_vec();
    readers.dedup();
    let pins = readers.into_iter().flat_map(|reader| netlist.sites_at(reader)).copied();
    pins.filter(|&pin| netlist.sites()[pin.index()].net == net && netlist.place(pin).pin().is_some()).collect()
}
