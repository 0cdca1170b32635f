//! The sites and cell types that fail more often than their share of the design predicts.
//!
//! `baseline` gives the shares, and `significance` the test. One cause makes all its suspects significant, and their
//! cell types too, so findings are taken strongest first and each takes its defects out of the tests of the rest.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

use faultline_core::{Family, Kind, Netlist};
use faultline_proto::v1::{self as pb, Dimension};

use super::baseline::{Class, Coverage, Shares, sites_behind};
use super::fact::{Defect, Fact};
use super::pareto::{entry, rounded};
use super::selection::Selection;
use super::significance::{could_reach, log_p_value};
use crate::access::Caller;
use crate::app::App;
use crate::error::{Error, Result};

const MAX_FINDINGS: usize = 50;
const MAX_ALIKE: usize = 50;
/// A site is like a finding's if this share of the finding's defects name it too.
const ALIKE_SHARE: f64 = 0.8;

pub(crate) async fn systematic(
    app: &Arc<App>,
    caller: &Caller,
    request: pb::FindSystematicRequest,
) -> Result<pb::FindSystematicResponse> {
    let significance = if request.significance == 0.0 { 0.05 } else { request.significance };
    if !(significance > 0.0 && significance <= 0.5) {
        return Err(Error::Invalid("the significance must be above 0, and at most 0.5".into()));
    }
    // To count one kind of a family would favour the sites at which that kind is the easier to detect.
    let mut filter = request.filter.unwrap_or_default();
    let families: Vec<Family> = filter.kinds.iter().filter_map(|kind| family(kind)).collect();
    filter.kinds.extend(Kind::all().filter(|kind| families.contains(&kind.family())).map(|kind| kind.name().into()));
    let selection = Selection::new(app, caller, Some(filter), None)?;
    let tallies = app.blocking(move |_| {
        let mut tallies = HashMap::<String, Tally>::new();
        selection.for_each(|fact| entry(&mut tallies, fact.design_id()).add(&fact, &selection))?;
        Ok(BTreeMap::from_iter(tallies))
    });

    let mut response = pb::FindSystematicResponse { significance, ..Default::default() };
    let mut designs = Vec::new();
    for (design_id, tally) in tallies.await?.into_iter().filter(|(_, tally)| tally.dies > 0) {
        let netlist = match Box::pin(app.loader.design(&design_id)).await {
            Err(Error::NotFound(_)) => continue,
            loaded => loaded?.design.netlist().clone(),
        };
        let mut tests = Vec::new();
        for (pattern_sets, &totals) in &tally.tests {
            tests.push((coverage(app, &design_id, &netlist, pattern_sets).await?, totals));
        }
        response.dies += u64::from(tally.dies);
        response.comparisons += (netlist.sites().len() + tests[0].0[0].cell_types()) as u64;
        designs.push((design_id, netlist, tally, tests));
    }
    app.blocking(move |_| {
        let mut findings = Vec::new();
        for (design_id, netlist, tally, tests) in designs {
            let found = tally.findings(&Expectation::new(&netlist, &tests), response.comparisons, significance.ln());
            let with_design = |(log_p, finding)| (log_p, pb::Finding { design_id: design_id.clone(), ..finding });
            findings.extend(found.into_iter().map(with_design));
        }
        findings.sort_by(|a: &(f64, _), b| a.0.total_cmp(&b.0));
        response.findings = findings.into_iter().take(MAX_FINDINGS).map(|(_, finding)| finding).collect();
        super::fit(&mut response.findings);
        Ok(response)
    })
    .await
}

fn family(kind: &str) -> Option<Family> {
    kind.parse().ok().map(Kind::family)
}

/// That of each of these sets that still exists; failing that, of the design's others. Never empty.
async fn coverage(
    app: &Arc<App>,
    design_id: &str,
    netlist: &Arc<Netlist>,
    ids: &[String],
) -> Result<Vec<Arc<Coverage>>> {
    let mut stored = app.store.all::<pb::PatternSet>(design_id)?;
    if stored.iter().any(|set| ids.contains(&set.id)) {
        stored.retain(|set| ids.contains(&set.id));
    }
    let mut sets = Vec::new();
    for set in stored {
        sets.push(Coverage::load(app, &set.id).await?);
    }
    if sets.is_empty() {
        let netlist = netlist.clone();
        sets.push(Arc::new(app.blocking(move |_| Ok(Coverage::assumed(&netlist))).await?));
    }
    Ok(sets)
}

/// An amount in the unit of the test, where each die weighs 1, and in that of the report, where each defect does.
#[derive(Clone, Copy, Default)]
struct Amount {
    weight: f64,
    defects: f64,
}

impl Amount {
    fn add(&mut self, other: Self, factor: f64) {
        self.weight += other.weight * factor;
        self.defects += other.defects * factor;
    }
}

/// The defects of each class.
type Totals = [Amount; Class::ALL.len()];

/// One design's defects, and what their suspects name.
#[derive(Default)]
struct Tally {
    dies: u32,
    /// By the pattern sets that the dies were tested with.
    tests: BTreeMap<Vec<String>, Totals>,
    /// The number of each site's name, and of each cell type's.
    numbers: [HashMap<String, u32>; 2],
    names: Vec<Name>,
    defects: Vec<Counted>,
    /// Defect by defect.
    mentions: Vec<Mention>,
}

struct Name {
    text: String,
    is_cell_type: bool,
    is_on_chain: bool,
}

struct Counted {
    die: u32,
    weight: f64,
    mentions: Range<usize>,
}

#[derive(Clone, Copy)]
struct Mention {
    name: u32,
    defect: u32,
    share: f64,
}

impl Tally {
    fn add(&mut self, fact: &Fact, selection: &Selection) {
        let kind = |defect: Defect| defect.suspects().next().and_then(|suspect| suspect.kind.parse::<Kind>().ok());
        let counts = |&(_, kind): &(Defect, Kind)| selection.counts_kind(kind.name());
        let defects: Vec<_> = fact.defects().filter_map(|it| Some((it, kind(it)?))).filter(counts).collect();
        for &(defect, kind) in &defects {
            let weight = 1.0 / defects.len() as f64;
            if !self.tests.contains_key(&fact.pattern_sets) {
                self.tests.insert(fact.pattern_sets.clone(), Totals::default());
            }
            if let Some(totals) = self.tests.get_mut(&fact.pattern_sets) {
                totals[Class::of(kind.family()) as usize].add(Amount { weight, defects: 1.0 }, 1.0);
            }
            let first = self.mentions.len();
            for suspect in defect.suspects() {
                // A wired bridge has no direction, and which of its nets comes first says nothing.
                let is_wired = matches!(suspect.kind.parse(), Ok(Kind::WiredAnd | Kind::WiredOr));
                let share = if is_wired { defect.share() / 2.0 } else { defect.share() };
                self.mention(suspect.site, false, !suspect.chain.is_empty(), share);
                self.mention(suspect.cell_type, true, false, share);
                self.mention(if is_wired { suspect.other } else { "" }, false, false, share);
            }
            self.defects.push(Counted { die: self.dies, weight, mentions: first..self.mentions.len() });
        }
        self.dies += u32::from(!defects.is_empty());
    }

    fn mention(&mut self, text: &str, is_cell_type: bool, is_on_chain: bool, share: f64) {
        if text.is_empty() {
            return;
        }
        let numbers = &mut self.numbers[usize::from(is_cell_type)];
        let name = numbers.get(text).copied().unwrap_or_else(|| {
            numbers.insert(text.into(), self.names.len() as u32);
            self.names.push(Name { text: text.into(), is_cell_type, is_on_chain });
            self.names.len() as u32 - 1
        });
        self.names[name as usize].is_on_chain |= is_on_chain;
        self.mentions.push(Mention { name, defect: self.defects.len() as u32, share });
    }

    /// The weight that each die gives to one name, through the defects that are not `taken`.
    fn weights(&self, mentions: &[Mention], taken: &[bool]) -> Vec<f64> {
        let (mut weights, mut last_die) = (Vec::new(), None);
        for mention in mentions.iter().filter(|mention| !taken[mention.defect as usize]) {
            let Counted { die, weight, .. } = self.defects[mention.defect as usize];
            match weights.last_mut() {
                Some(last) if last_die == Some(die) => *last += weight * mention.share,
                _ => weights.push(weight * mention.share),
            }
            last_die = Some(die);
        }
        weights
    }

    /// Each with the logarithm of its p-value, which can be too small for a float.
    fn findings(&self, expectation: &Expectation, comparisons: u64, log_level: f64) -> Vec<(f64, pb::Finding)> {
        let mut by_name = self.mentions.clone();
        by_name.sort_by_key(|mention| mention.name);
        // The defects that are out of the tests of sites, and of cell types.
        let mut taken = [(); 2].map(|()| vec![false; self.defects.len()]);
        let name_of = |mentions: &[Mention]| &self.names[mentions[0].name as usize];
        let mut candidates = Vec::new();
        for mentions in by_name.chunk_by(|a, b| a.name == b.name) {
            let (name, weights) = (name_of(mentions), self.weights(mentions, &taken[0]));
            let least = expectation.least(name).weight;
            if could_reach(weights.len() as u64, weights.iter().sum(), least, comparisons, log_level) {
                candidates.push((0.0, mentions, expectation.of(name)));
            }
        }

        let mut findings = Vec::new();
        while findings.len() < MAX_FINDINGS {
            candidates.retain_mut(|(log_p, mentions, expected)| {
                let weights = self.weights(mentions, &taken[usize::from(name_of(mentions).is_cell_type)]);
                *log_p = log_p_value(&weights, expected.weight, comparisons);
                *log_p <= log_level
            });
            let Some(&(log_p, mentions, expected)) = candidates.iter().min_by(|a, b| a.0.total_cmp(&b.0)) else {
                break;
            };
            let (name, nothing) = (name_of(mentions), vec![false; self.defects.len()]);
            let finding = pb::Finding {
                by: if name.is_cell_type { Dimension::CellType } else { Dimension::Site }.into(),
                name: name.text.clone(),
                alike: if name.is_cell_type { Vec::new() } else { self.alike(mentions, &taken[0]) },
                dies: self.weights(mentions, &nothing).len() as u64,
                defects: rounded(mentions.iter().map(|mention| mention.share).sum()),
                expected_defects: expected.defects,
                p_value: log_p.exp(),
                ..Default::default()
            };
            findings.push((log_p, finding));
            // A bad cell type does not account for one site of it that is far worse than the rest.
            for taken in &mut taken[usize::from(name.is_cell_type)..] {
                mentions.iter().for_each(|mention| taken[mention.defect as usize] = true);
            }
        }
        findings
    }

    /// The other sites that most of these defects name, the most often named first.
    fn alike(&self, mentions: &[Mention], taken: &[bool]) -> Vec<String> {
        let mut defects: Vec<usize> = mentions.iter().map(|it| it.defect as usize).filter(|&it| !taken[it]).collect();
        defects.dedup();
        let mut counts = BTreeMap::<u32, (usize, Option<usize>)>::new();
        for &defect in &defects {
            for mention in &self.mentions[self.defects[defect].mentions.clone()] {
                let (count, last) = counts.entry(mention.name).or_default();
                *count += usize::from(last.replace(defect) != Some(defect));
            }
        }
        counts.retain(|&name, &mut (count, _)| {
            let is_other_site = name != mentions[0].name && !self.names[name as usize].is_cell_type;
            is_other_site && count as f64 >= ALIKE_SHARE * defects.len() as f64
        });
        let mut alike = Vec::from_iter(counts);
        alike.sort_by_key(|&(_, (count, _))| std::cmp::Reverse(count));
        alike.into_iter().take(MAX_ALIKE).map(|(name, _)| self.names[name as usize].text.clone()).collect()
    }
}

/// What a tally's defects would give each name, had they fallen at random.
struct Expectation<'a> {
    netlist: &'a Netlist,
    drivers: Totals,
    readers: Totals,
    cell_types: HashMap<String, Amount>,
}

impl<'a> Expectation<'a> {
    fn new(netlist: &'a Netlist, tests: &[(Vec<Arc<Coverage>>, Totals)]) -> Self {
        let (drivers, readers, cell_types) = Default::default();
        let mut this = Self { netlist, drivers, readers, cell_types };
        for (sets, totals) in tests {
            for class in Class::ALL {
                let (shares, total) = (Shares::new(sets, class), totals[class as usize]);
                this.drivers[class as usize].add(total, shares.driver);
                this.readers[class as usize].add(total, shares.reader);
                shares.cell_types.iter().for_each(|(name, &share)| entry(&mut this.cell_types, name).add(total, share));
            }
        }
        this
    }

    /// No more than [`of`](Self::of) gives, and found without the netlist.
    fn least(&self, name: &Name) -> Amount {
        self.amount(name, &self.readers, 0)
    }

    fn of(&self, name: &Name) -> Amount {
        let Some(site) = self.netlist.find_site(&name.text).filter(|_| !name.is_cell_type) else {
            return self.least(name);
        };
        let drives_net = self.netlist.sites()[site.index()].drives_net;
        self.amount(name, if drives_net { &self.drivers } else { &self.readers }, sites_behind(self.netlist, site))
    }

    fn amount(&self, name: &Name, per_site: &Totals, sites_behind: usize) -> Amount {
        if name.is_cell_type {
            return self.cell_types.get(&name.text).copied().unwrap_or_default();
        }
        let mut amount = Amount::default();
        for class in Class::ALL {
            let factor = match class {
                // The site that really has the defect is a suspect too, which leaves this one half at most.
                Class::Erratic => 1.0 + sites_behind as f64 / 2.0,
                Class::Chain if !name.is_on_chain => 0.0,
                _ => 1.0,
            };
            amount.add(per_site[class as usize], factor);
        }
        amount
    }
}
