//! From suspects to places on the die.
//!
//! Each cause that a defect may have spreads its chance over its places in the layout. A lab's work goes by area, so
//! the places are then taken in the order of their chance for their area, until little chance is left.

use rustc_hash::FxHashMap;

use crate::cells::CellDefects;
use crate::defects::{Family, Fault};
use crate::diagnosis::{Defect, Diagnosis, SuspectDetail};
use crate::ids::{NetId, SiteId};
use crate::layout::{ChipLayout, LayerId, Location, Neighbour, Rect, Spot};
use crate::mechanism::Mechanism;
use crate::netlist::{Netlist, Site};
use crate::options::Options;

/// The share of a defect's chance that its locations hold, at least.
const COVERED_CHANCE: f64 = 0.9;
/// More places are listed while they add no more than this share to the area, and until they hold that much chance.
const FURTHER_AREA: f64 = 0.25;
const MOST_COVERED_CHANCE: f64 = 0.995;
/// The most locations of one suspect. A clock net can have thousands.
const MOST_LOCATIONS: usize = 200;
/// Of the defects in a cell, the share that makes one of its pins look stuck, or slow, one given way.
const CELL_DEFECTS_LIKE_A_PIN: f64 = 0.25;
/// What is left of that share in a cell with a table, whose defects are weighed on their own, and in a flip-flop, most
/// of whose defects break its chain.
const UNEXPLAINED_CELL_DEFECTS: f64 = 0.25;
/// Of the opens of a wire, the share that leaves it at one given level.
const OPENS_LIKE_A_LEVEL: f64 = 0.2;
/// Those shares are guesses, so no site counts for more than this many average ones, or for less than its inverse.
const MOST_EXPOSURE: f64 = 8.0;

/// Something that may be wrong, for which one of a defect's suspects stands.
pub(crate) struct Possibility<'a> {
    /// The position of that suspect.
    pub(crate) suspect: usize,
    pub(crate) fault: Fault,
    pub(crate) mechanism: &'a Mechanism,
    pub(crate) chance: f64,
}

pub(crate) struct Locator<'a> {
    layout: &'a ChipLayout,
    cells: Option<&'a CellDefects>,
    netlist: &'a Netlist,
    /// Many of a defect's bridges share a net.
    neighbours: FxHashMap<NetId, Vec<Neighbour>>,
}

type PlaceKey = (Option<LayerId>, Rect);

impl<'a> Locator<'a> {
    /// `None` without a layout.
    pub(crate) fn new(options: &'a Options, netlist: &'a Netlist) -> Option<Self> {
        let layout = options.layout.as_deref()?;
        Some(Locator { layout, cells: options.cells.as_deref(), netlist, neighbours: FxHashMap::default() })
    }

    /// How likely a site is to be stuck or slow beside an average one, by the size of its wires and its cell.
    pub(crate) fn exposure(&self, fault: Fault) -> f64 {
        let sites_per_net = self.netlist.logic_sites().len() as f64 / self.netlist.net_drivers().len().max(1) as f64;
        let usual = (OPENS_LIKE_A_LEVEL + CELL_DEFECTS_LIKE_A_PIN) / sites_per_net;
        if !self.layout.is_routed(self.netlist.sites()[fault.site.index()].net) {
            return 1.0;
        }
        let own: f64 = self.wires_and_cell(fault).iter().map(|place| place.share).sum();
        (own / usual).clamp(1.0 / MOST_EXPOSURE, MOST_EXPOSURE)
    }

    /// Gives locations to the defects that have none yet, by their suspects alone, and orders the suspects.
    pub(crate) fn finish(&mut self, diagnosis: &mut Diagnosis) {
        for defect in diagnosis.multiplets.iter_mut().flat_map(|multiplet| &mut multiplet.defects) {
            let share = defect.confidence / defect.suspects.len() as f64;
            defect.details.resize(defect.suspects.len(), SuspectDetail { share, ..SuspectDetail::default() });
            if defect.details.iter().all(|detail| detail.locations.is_empty()) {
                self.locate(defect, &[]);
            }
            // A suspect inside a cell sends the lab to all of that cell, which must be worth its area.
            let listed = || defect.details.iter().flat_map(|detail| &detail.locations).filter(|it| it.layer.is_none());
            let is_listed = |outline: Rect| listed().any(|location| location.rect == outline);
            defect.inside.retain(|inside| self.layout.cell_outline(inside.instance).is_none_or(is_listed));
        }
        for multiplet in diagnosis.multiplets.iter_mut().filter(|multiplet| multiplet.exact) {
            if let [defect] = &mut multiplet.defects[..] {
                order_equals(defect);
            }
        }
    }

    /// Gives each suspect its locations. One that stands for no possibility goes by its own fault and mechanism.
    pub(crate) fn locate(&mut self, defect: &mut Defect, possibilities: &[Possibility]) {
        let mut by_suspect: Vec<FxHashMap<PlaceKey, f64>> = vec![FxHashMap::default(); defect.suspects.len()];
        let total: f64 = possibilities.iter().map(|possibility| possibility.chance).sum();
        // Most candidates are all but ruled out, and finding the places of each takes time.
        for possibility in possibilities.iter().filter(|possibility| possibility.chance > total * 1e-4) {
            let places = self.places(possibility.fault, possibility.mechanism);
            // A gap belongs with the bridge between its two nets, whichever of them that names first.
            let joins = |suspect: &Fault| possibility.fault.ends().all(|end| suspect.ends().any(|own| own == end));
            let is_misplaced = possibility.fault.other.is_some() && !joins(&defect.suspects[possibility.suspect]);
            let suspect = defect.suspects.iter().position(joins).filter(|_| is_misplaced);
            spread(possibility.chance, &places, &mut by_suspect[suspect.unwrap_or(possibility.suspect)]);
        }
        for ((places, &fault), detail) in by_suspect.iter_mut().zip(&defect.suspects).zip(&defect.details) {
            if places.is_empty() {
                spread(detail.share.max(1e-9), &self.places(fault, &detail.mechanism), places);
            }
        }
        let worth = worth_of_listed(&by_suspect);
        for ((places, &fault), detail) in by_suspect.iter().zip(&defect.suspects).zip(&mut defect.details) {
            detail.unrouted = fault.ends().any(|site| !self.layout.is_routed(self.netlist.sites()[site.index()].net));
            detail.locations = listed(places, &worth);
        }
    }

    /// Where one cause can lie, each place with a weight in `share`.
    fn places(&mut self, fault: Fault, mechanism: &Mechanism) -> Vec<Location> {
        match (fault.other, mechanism) {
            (Some(other), _) => self.gaps(fault.site, other),
            (_, Mechanism::Open { receivers }) => self.wires_before(receivers, 1.0),
            (_, Mechanism::Cell | Mechanism::StuckOpen) => Vec::from_iter(self.cell_of(fault.site, 1.0)),
            _ => self.causes_at_site(fault),
        }
    }

    /// A site that is stuck, slow or wrong in no known way may have a defect in its cell, in its wires or to a supply.
    fn causes_at_site(&self, fault: Fault) -> Vec<Location> {
        let site = self.netlist.sites()[fault.site.index()];
        let mut places = self.wires_and_cell(fault);
        let is_stuck = matches!(fault.kind.family(), Family::Stuck | Family::Chain);
        if let Some(high) = fault.kind.level().filter(|_| is_stuck && site.drives_net) {
            let scale = 1.0 / self.layout.mean_weights().bridge;
            places.extend(self.layout.supply_gaps(site.net, high).into_iter().map(|gap| weighed(gap, scale)));
        }
        places
    }

    /// The weights are multiples of an average net's or cell's.
    fn wires_and_cell(&self, Fault { site, kind, .. }: Fault) -> Vec<Location> {
        let Site { net, instance, .. } = self.netlist.sites()[site.index()];
        // The wire to a net's only receiver is the driver's too.
        let is_shared = self.layout.opens(net).is_some_and(|opens| opens.len() == 1);
        let mut places = self.wires_before(&[site], OPENS_LIKE_A_LEVEL * if is_shared { 0.5 } else { 1.0 });
        let pins = instance.map_or(1, |instance| self.netlist.instance_sites(instance).len());
        let has_table = self.cells.zip(instance).is_some_and(|(cells, cell)| cells.of(self.netlist, cell).is_some());
        let is_explained = !kind.breaks_chain() && (has_table || self.netlist.register_at(site).is_some());
        let share = CELL_DEFECTS_LIKE_A_PIN * if is_explained { UNEXPLAINED_CELL_DEFECTS } else { 1.0 };
        places.extend(self.cell_of(site, share / pins as f64));
        places
    }

    fn gaps(&mut self, driver: SiteId, other: SiteId) -> Vec<Location> {
        let net = self.netlist.sites()[driver.index()].net;
        let neighbours = self.neighbours.entry(net).or_insert_with(|| self.layout.neighbours(net).unwrap_or_default());
        let gaps = neighbours.iter().filter(|neighbour| neighbour.driver == other).flat_map(|it| &it.gaps);
        gaps.map(|&gap| weighed(gap, 1.0)).collect()
    }

    /// The wires and vias whose cut leaves these pins floating. On a net with no tree, that may be any.
    fn wires_before(&self, receivers: &[SiteId], share: f64) -> Vec<Location> {
        let net = self.netlist.sites()[receivers[0].index()].net;
        let scale = share / self.layout.mean_weights().open;
        match self.layout.open_before(net, receivers) {
            Some(open) => open.spots().map(|spot| weighed(spot, scale)).collect(),
            None if self.layout.is_routed(net) => self.layout.wire_spots(net).map(|it| weighed(it, scale)).collect(),
            None => Vec::new(),
        }
    }

    fn cell_of(&self, pin: SiteId, share: f64) -> Option<Location> {
        let rect = self.layout.cell_outline(self.netlist.sites()[pin.index()].instance?)?;
        Some(Location { layer: None, rect, share: share * rect.area() / self.layout.mean_weights().cell_area })
    }
}

/// Puts the likeliest first of the modelled suspects that head a lone defect. Beside other defects they stay as they are,
/// since each is only known to stand in for the first while the others keep theirs.
fn order_equals(defect: &mut Defect) {
    let family = defect.suspects[0].kind.family();
    let mut suspects = Vec::from_iter(defect.suspects.drain(..).zip(defect.details.drain(..)));
    let is_equal = |(fault, detail): &&(Fault, SuspectDetail)| {
        fault.kind.family() == family && fault.kind.is_modelled() && detail.mechanism == Mechanism::Modelled
    };
    let equals = suspects.iter().take_while(is_equal).count();
    suspects[..equals].sort_by(|(_, one), (_, other)| other.share.total_cmp(&one.share));
    (defect.suspects, defect.details) = suspects.into_iter().unzip();
}

fn weighed(spot: Spot, scale: f64) -> Location {
    Location { layer: Some(spot.layer), rect: spot.rect, share: spot.weight * scale }
}

fn spread(chance: f64, places: &[Location], chances: &mut FxHashMap<PlaceKey, f64>) {
    let total: f64 = places.iter().map(|place| place.share).sum();
    for place in places.iter().filter(|place| place.share > 0.0) {
        *chances.entry((place.layer, place.rect)).or_default() += chance * place.share / total;
    }
}

fn chance_for_area((_, rect): PlaceKey, chance: f64) -> f64 {
    chance / rect.area().max(1e-6)
}

/// The places that are worth listing, with their chances over all suspects.
fn worth_of_listed(by_suspect: &[FxHashMap<PlaceKey, f64>]) -> FxHashMap<PlaceKey, f64> {
    let mut chances: FxHashMap<PlaceKey, f64> = FxHashMap::default();
    for (&place, chance) in by_suspect.iter().flatten() {
        *chances.entry(place).or_default() += chance;
    }
    let mut places = Vec::from_iter(chances);
    places.sort_by(|a, b| chance_for_area(b.0, b.1).total_cmp(&chance_for_area(a.0, a.1)).then(a.0.cmp(&b.0)));
    let total: f64 = places.iter().map(|(_, chance)| chance).sum();
    let mut covered = 0.0;
    let mut spare_area = 0.0;
    let mut listed = FxHashMap::default();
    for (place @ (_, rect), chance) in places {
        if covered < COVERED_CHANCE * total {
            spare_area += FURTHER_AREA * rect.area();
        } else if covered < MOST_COVERED_CHANCE * total && rect.area() <= spare_area {
            spare_area -= rect.area();
        } else {
            continue;
        }
        covered += chance;
        listed.insert(place, chance);
    }
    listed
}

/// A suspect's places that are worth listing, the likeliest first. If none is, it keeps the best for its area.
fn listed(places: &FxHashMap<PlaceKey, f64>, worth: &FxHashMap<PlaceKey, f64>) -> Vec<Location> {
    let mut all = Vec::from_iter(places.iter().map(|(&place, &chance)| (place, chance)));
    all.sort_by_key(|&(place, _)| place);
    let total: f64 = all.iter().map(|(_, chance)| chance).sum();
    let mut kept = Vec::from_iter(all.iter().copied().filter(|(place, _)| worth.contains_key(place)));
    kept.sort_by(|a, b| worth[&b.0].total_cmp(&worth[&a.0]));
    if kept.is_empty() {
        kept.extend(all.iter().max_by(|a, b| chance_for_area(a.0, a.1).total_cmp(&chance_for_area(b.0, b.1))));
    }
    kept.truncate(MOST_LOCATIONS);
    kept.into_iter().map(|((layer, rect), chance)| Location { layer, rect, share: chance / total }).collect()
}
