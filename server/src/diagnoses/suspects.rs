//! A defect's suspects in the user's names, each with its share, its cause in words, and its places.

use faultline_core::{
    CellSuspect, ChipLayout, Defect, Fault, Kind, Mechanism, Method, Netlist, Options, PatternSet, Rect, SiteId,
    SuspectDetail,
};

use crate::schema::{ReportedDelay, ReportedLocation, ReportedSuspect};

/// The most pins that the words for a mechanism name.
const NAMED_PINS: usize = 3;

/// The logical suspects, and then those inside cells.
pub(super) fn suspects_of(defect: &Defect, patterns: &PatternSet, options: &Options) -> Vec<ReportedSuspect> {
    let layout = options.layout.as_deref();
    let mut suspects: Vec<_> = defect.suspects.iter().map(|&fault| name_suspect(fault, patterns)).collect();
    for (suspect, detail) in suspects.iter_mut().zip(&defect.details) {
        // The other methods weigh no suspects, and have details only for their locations.
        if options.method == Method::Auto {
            add_cause(suspect, detail, patterns.netlist());
        }
        if let Some(layout) = layout {
            suspect.unrouted = detail.unrouted;
            suspect.locations =
                detail.locations.iter().map(|it| location(layout.layer_name(it.layer), it.rect)).collect();
        }
        suspect.extra_delay = detail.extra_delay.as_ref().map(|delay| ReportedDelay {
            least_ns: delay.least,
            most_ns: delay.most,
            clock_period_ns: delay.clock_period,
            is_period_stated: delay.is_period_stated,
        });
    }
    suspects.extend(defect.inside.iter().map(|inside| inside_cell(inside, patterns, layout)));
    suspects
}

pub(crate) fn name_suspect(fault: Fault, patterns: &PatternSet) -> ReportedSuspect {
    let netlist = patterns.netlist();
    let site = netlist.sites()[fault.site.index()];
    let instance = site.instance.map(|instance| netlist.instance(instance));
    let chain = patterns.layout().chain_at(netlist, fault.site);
    ReportedSuspect {
        site: netlist.site_name(fault.site).into(),
        kind: fault.kind.name().into(),
        other: fault.other.map_or("", |other| netlist.site_name(other)).into(),
        net: netlist.net_name(site.net).into(),
        instance: instance.map_or("", |names| names.path).into(),
        module: instance.map_or("", |names| names.module).into(),
        cell_type: instance.map_or("", |names| names.cell_type).into(),
        chain: chain.map(|chain| chain.name.clone()).unwrap_or_default(),
        ..ReportedSuspect::default()
    }
}

fn inside_cell(inside: &CellSuspect, patterns: &PatternSet, layout: Option<&ChipLayout>) -> ReportedSuspect {
    let outline = layout.and_then(|it| Some(location(it.layer_name(None), it.cell_outline(inside.instance)?)));
    ReportedSuspect {
        share: Some(inside.share),
        mechanism: Mechanism::Cell.name().into(),
        internal: inside.internal.clone(),
        locations: Vec::from_iter(outline),
        ..name_suspect(Fault::new(inside.site, Kind::Erratic), patterns)
    }
}

fn location(layer: &str, rect: Rect) -> ReportedLocation {
    ReportedLocation { layer: layer.into(), bounds: rect.into() }
}

fn add_cause(suspect: &mut ReportedSuspect, detail: &SuspectDetail, netlist: &Netlist) {
    let names = |sites: &[SiteId]| sites.iter().map(|&site| netlist.site_name(site).to_owned()).collect();
    suspect.share = Some(detail.share);
    suspect.mechanism = detail.mechanism.name().into();
    suspect.behaviour = match &detail.mechanism {
        Mechanism::Modelled | Mechanism::Unknown => String::new(),
        Mechanism::Intermittent { level, rate } => {
            suspect.rate = Some(*rate);
            format!("stuck at {} in {:.0}% of the tries", u8::from(*level), 100.0 * rate)
        }
        Mechanism::Open { receivers } => {
            suspect.receivers = names(receivers);
            format!("an open, seen at {}", some_of(&suspect.receivers))
        }
        Mechanism::ResistiveBridge { receivers } => {
            suspect.receivers = names(receivers);
            format!("a resistive bridge, seen at {}", some_of(&suspect.receivers))
        }
        Mechanism::Cell => "the cell is wrong for some inputs".into(),
        Mechanism::StuckOpen => "the cell keeps its old output for some inputs".into(),
        Mechanism::Late { rising: true, falling: false } => "late to rise".into(),
        Mechanism::Late { rising: false, falling: true } => "late to fall".into(),
        Mechanism::Late { .. } => "late to rise and to fall".into(),
    };
}

fn some_of(names: &[String]) -> String {
    let (named, rest) = names.split_at(names.len().min(NAMED_PINS));
    if rest.is_empty() { named.join(", ") } else { format!("{} and {} more", named.join(", "), rest.len()) }
}
