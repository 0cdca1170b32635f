//! Diagnosis with a layout, on the tutorial's timer.

use faultline_core::{
    Cancel, ChipLayout, Diagnosis, Evidence, FailLog, Family, Fault, Kind, Location, Method, Options, SiteId, Spot,
    diagnose, inject,
};
use faultline_formats::{Design, Patterns, Source, read_layout};

use crate::common::patterns;

const DEF: &str = include_str!("../../../examples/timer/timer.def");

struct Timer {
    patterns: Patterns,
    options: Options,
}

impl Timer {
    fn new(def: &str) -> Timer {
        let netlist = Source::new("v", include_str!("../../../examples/timer/timer.v"));
        let library = Source::new("lib", include_str!("../../../examples/timer/cells.lib"));
        let lef = Source::new("lef", include_str!("../../../examples/timer/cells.lef"));
        let design = Design::read(&[netlist], &[library], None).unwrap();
        let mut options = Options::default();
        options.layout = Some(read_layout(&design, &[lef], Source::new("def", def)).unwrap().layout.into());
        Timer { patterns: patterns(&design, include_str!("../../../examples/timer/timer.stil")).unwrap(), options }
    }

    fn layout(&self) -> &ChipLayout {
        self.options.layout.as_ref().unwrap()
    }

    fn net_of(&self, site: SiteId) -> faultline_core::NetId {
        self.patterns.set().netlist().sites()[site.index()].net
    }

    /// The drivers of the nets that the chain shifts without.
    fn logic_nets(&self) -> Vec<SiteId> {
        let set = self.patterns.set();
        let shifts = |site| {
            [Kind::StuckAt0, Kind::StuckAt1].iter().any(|&it| Fault::new(site, it).blocks_the_shift(set.layout()))
        };
        set.netlist().net_drivers().iter().copied().filter(|&site| !shifts(site)).collect()
    }

    /// `None` if the faults close a loop, or fail too little to say where they are.
    fn diagnose(&self, faults: &[Fault]) -> Option<Diagnosis> {
        let set = self.patterns.set();
        let failures = inject(set, faults).ok().filter(|failures| failures.len() >= 3)?;
        Some(
            diagnose(&[Evidence::new(set.clone(), FailLog::new(failures))], &self.options, &Cancel::default()).unwrap(),
        )
    }
}

fn locations(diagnosis: &Diagnosis) -> Vec<Location> {
    let details = diagnosis.multiplets[0].defects.iter().flat_map(|defect| &defect.details);
    details.flat_map(|detail| detail.locations.iter().copied()).collect()
}

fn lists(diagnosis: &Diagnosis, spot: Spot) -> bool {
    locations(diagnosis).iter().any(|location| location.layer == Some(spot.layer) && location.rect.touches(spot.rect))
}

#[track_caller]
fn assert_nearly_all(found: &[bool]) {
    let hits = found.iter().filter(|&&is_found| is_found).count();
    assert!(found.len() >= 15 && hits * 10 >= found.len() * 9, "{hits} of {}", found.len());
}

#[test]
fn a_bridge_is_placed_in_its_gap_and_joins_only_neighbours() {
    let timer = Timer::new(DEF);
    let neighbours_of = |site| timer.layout().neighbours(timer.net_of(site)).unwrap();
    let nets = timer.logic_nets();
    let mut found = Vec::new();
    for &victim in &nets {
        for aggressor in neighbours_of(victim).iter().filter(|other| nets.contains(&other.driver)).take(2) {
            let Some(diagnosis) = timer.diagnose(&[Fault::bridge(victim, Kind::Dominant, aggressor.driver)]) else {
                continue;
            };
            found.push(aggressor.gaps.iter().any(|&gap| lists(&diagnosis, gap)));
            let suspects = diagnosis.multiplets.iter().flat_map(|it| &it.defects).flat_map(|it| &it.suspects);
            for bridge in suspects.filter(|fault| fault.kind.family() == Family::Bridge) {
                assert!(
                    neighbours_of(bridge.site).iter().any(|other| Some(other.driver) == bridge.other),
                    "{bridge:?}"
                );
            }
        }
    }
    assert_nearly_all(&found);
}

#[test]
fn an_open_is_placed_on_the_branch_before_its_receivers() {
    let timer = Timer::new(DEF);
    let mut found = Vec::new();
    let mut found_with_several = 0;
    for driver in timer.logic_nets() {
        let opens = timer.layout().opens(timer.net_of(driver)).unwrap();
        for (open, kind) in opens.iter().flat_map(|open| [(open, Kind::StuckAt0), (open, Kind::StuckAt1)]) {
            let faults = Vec::from_iter(open.receivers.iter().map(|&site| Fault::new(site, kind)));
            let Some(diagnosis) = timer.diagnose(&faults) else { continue };
            let is_found = open.spots().any(|spot| lists(&diagnosis, spot));
            let is_part = opens.iter().any(|other| other.receivers.len() > faults.len());
            found_with_several += usize::from(is_found && is_part && faults.len() > 1);
            found.push(is_found);
        }
    }
    assert_nearly_all(&found);
    assert!(found_with_several >= 3, "{found_with_several}");
}

#[test]
fn every_method_gives_a_stuck_pin_its_cell_and_an_unrouted_net_says_so() {
    let start = DEF.find("- u_count/carry[2] ").unwrap();
    let routing = start + DEF[start..].find("+ ROUTED").unwrap();
    let unrouted = [&DEF[..routing], &DEF[routing + DEF[routing..].find(';').unwrap()..]].concat();
    for (def, method) in [(DEF, Method::Auto), (&unrouted, Method::Auto), (DEF, Method::Sat), (&unrouted, Method::Dsie)]
    {
        let mut timer = Timer::new(def);
        timer.options.method = method;
        let netlist = timer.patterns.set().netlist();
        let site = netlist.find_site("u_count/carry2/Y").unwrap();
        let diagnosis = timer.diagnose(&[Fault::new(site, Kind::StuckAt1)]).unwrap();
        let defects = diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
        let mut suspects = defects.flat_map(|defect| defect.suspects.iter().zip(&defect.details));
        let (_, detail) = suspects.find(|(fault, _)| fault.site == site).unwrap();
        let outline = timer.layout().cell_outline(netlist.sites()[site.index()].instance.unwrap());
        assert!(
            detail.locations.iter().any(|it| it.layer.is_none() && Some(it.rect) == outline),
            "{method}: {detail:?}"
        );
        assert_eq!(detail.unrouted, def != DEF);
        assert!(def != DEF || detail.locations.iter().any(|location| location.layer.is_some()), "{method}: {detail:?}");
    }
}
