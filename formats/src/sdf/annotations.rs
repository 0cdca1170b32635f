//! Takes an SDF file's entries to the pins of a design, and judges whether the file is that design's.

use faultline_core::{InstanceId, Netlist, SiteId};

use super::entry::{CellHead, DelayChange, EdgedPin, Entry};
use super::pins::{PinFinder, PinId, joined};
use super::timing::{CellPath, DesignTiming, SetupCheck};
use crate::error::{ReadResult, Warning, quote};
use crate::limits::{SDF_FREE_STEPS, SDF_STEPS_PER_PIN_OR_BYTE};
use crate::source::Text;

/// A file is another design's if more than one in this many of its cells, or of its wires, do not fit.
const ENTRIES_PER_MISFIT: usize = 5;

pub(super) struct Annotations<'a> {
    netlist: &'a Netlist,
    text: &'a Text<'a>,
    timing: DesignTiming<'a>,
    cells: Misfits,
    wires: Misfits,
    /// The `CELL` in hand, by its offset, and the instances that it stands for.
    cell_offset: Option<usize>,
    instances: Vec<InstanceId>,
    steps_left: usize,
}

/// How many things of a kind were checked against the design, and which did not fit.
#[derive(Default)]
struct Misfits {
    checked: usize,
    count: usize,
    first_offset: usize,
    first_cause: String,
}

impl Misfits {
    fn add(&mut self, offset: usize, cause: impl FnOnce() -> String) {
        if self.count == 0 {
            self.first_offset = offset;
            self.first_cause = cause();
        }
        self.count += 1;
    }

    /// A warning if a few do not fit, and an error if many.
    fn judge(&self, text: &Text<'_>, things: &str) -> ReadResult<Option<Warning>> {
        let Misfits { checked, count, first_cause, .. } = self;
        let problem = format!("{count} of its {checked} {things} do not fit the netlist; for one, {first_cause}");
        let line = text.line_at(self.first_offset);
        if count * ENTRIES_PER_MISFIT > *checked {
            return Err(
                text.error(line, format!("the SDF file is for another design or another top module: {problem}"))
            );
        }
        Ok((*count > 0).then(|| text.error(line, problem)))
    }
}

impl<'a> Annotations<'a> {
    pub(super) fn new(netlist: &'a Netlist, text: &'a Text<'a>) -> Annotations<'a> {
        Annotations {
            netlist,
            text,
            timing: DesignTiming::new(PinFinder::new(netlist)),
            cells: Misfits::default(),
            wires: Misfits::default(),
            cell_offset: None,
            instances: Vec::new(),
            steps_left: SDF_FREE_STEPS + SDF_STEPS_PER_PIN_OR_BYTE * (netlist.sites().len() + text.body.len()),
        }
    }

    pub(super) fn add(&mut self, cell: &CellHead, entry: &Entry) -> ReadResult {
        if let (Some(path), Entry::Wire { .. } | Entry::Net { .. }) = (&cell.instance, entry) {
            // These may belong to a module, which is no instance of the flat netlist.
            self.spend(cell, path.len())?;
            self.add_wiring(cell, path, entry);
            return Ok(());
        }
        if self.cell_offset.replace(cell.offset) != Some(cell.offset) {
            self.instances = self.find_instances(cell);
        }
        for position in 0..self.instances.len() {
            let instance = self.instances[position];
            let pins = self.netlist.instance_sites(instance).len();
            self.spend(cell, entry.bytes() + pins + self.timing.path_count(instance))?;
            match entry {
                Entry::Path { input, output, condition, delay } => {
                    self.add_paths(instance, input.as_ref(), output.as_deref(), condition, *delay);
                }
                Entry::Setup { data, time } => self.add_setup(instance, data, *time),
                Entry::Wire { .. } | Entry::Net { .. } => {
                    self.add_wiring(cell, self.netlist.instance(instance).path, entry);
                }
            }
        }
        Ok(())
    }

    /// Counts the work of one entry, which `INSTANCE *`, long paths and wide cells multiply.
    fn spend(&mut self, cell: &CellHead, steps: usize) -> ReadResult {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or_else(|| {
            let cause = "the file gives its cells more delays than the limit for a design of this size";
            self.text.error(self.text.line_at(cell.offset), cause)
        })?;
        Ok(())
    }

    fn find_instances(&mut self, cell: &CellHead) -> Vec<InstanceId> {
        let finder = &self.timing.finder;
        let Some(path) = &cell.instance else { return finder.instances_of(&cell.cell_type).to_vec() };
        self.cells.checked += 1;
        let Some(instance) = finder.instance(path) else {
            self.cells.add(cell.offset, || format!("it has no cell {}", quote(path)));
            return Vec::new();
        };
        let real_type = self.netlist.instance(instance).cell_type;
        if !real_type.eq_ignore_ascii_case(&cell.cell_type) {
            let cause = || format!("{} is a {} there, not a {}", quote(path), quote(real_type), quote(&cell.cell_type));
            self.cells.add(cell.offset, cause);
            return Vec::new();
        }
        vec![instance]
    }

    fn add_paths(
        &mut self,
        instance: InstanceId,
        input: Option<&EdgedPin>,
        output: Option<&str>,
        condition: &str,
        delay: DelayChange,
    ) {
        let netlist = self.netlist;
        let finder = &mut self.timing.finder;
        let outputs: Vec<SiteId> = match output {
            // An output that is not connected has no site, and needs no delay.
            Some(output) => finder.site_of(instance, output).into_iter().collect(),
            None => netlist.instance_sites(instance).to_vec(),
        };
        let pin = input.map(|input| finder.pin(joined(netlist.instance(instance).path, &input.name)));
        let edge = input.and_then(|input| input.edge);
        for output in outputs.into_iter().filter(|&output| netlist.place(output).pin().is_none()) {
            self.timing.change_path(instance, CellPath::new(pin, edge, output, condition), delay);
        }
    }

    fn add_setup(&mut self, instance: InstanceId, data: &EdgedPin, time: f32) {
        let finder = &self.timing.finder;
        if let Some(pin) = finder.site_of(instance, &data.name).filter(|&site| finder.is_logic_input(site)) {
            let checks = finder.registers_of(instance).iter();
            self.timing.setups.extend(checks.map(|&register| SetupCheck { register, pin, edge: data.edge, time }));
        }
    }

    fn add_wiring(&mut self, cell: &CellHead, scope: &str, entry: &Entry) {
        let net_of = |site: SiteId| self.netlist.sites()[site.index()].net;
        match entry {
            Entry::Wire { driver, reader, delay } => {
                let from = driver.as_ref().map(|driver| self.timing.finder.pin(joined(scope, driver)));
                let to = self.timing.finder.pin(joined(scope, reader));
                if let (Some(PinId::Site(from)), PinId::Site(to)) = (from, to) {
                    self.wires.checked += 1;
                    if net_of(from) != net_of(to) {
                        let [from, to] = [from, to].map(|site| quote(self.netlist.site_name(site)));
                        self.wires.add(cell.offset, || format!("no net joins {from} to {to} there"));
                        return;
                    }
                }
                let wire = self.timing.wires.entry(to).or_default();
                wire.driver = from.or(wire.driver);
                wire.delay.apply(*delay);
            }
            Entry::Net { net, delay } => {
                self.wires.checked += 1;
                match self.netlist.find_site(&joined(scope, net)) {
                    Some(site) => self.timing.nets.entry(net_of(site)).or_default().apply(*delay),
                    None => self.wires.add(cell.offset, || format!("it has no net {}", quote(&joined(scope, net)))),
                }
            }
            Entry::Path { .. } | Entry::Setup { .. } => {}
        }
    }

    pub(super) fn finish(self) -> ReadResult<(DesignTiming<'a>, Vec<Warning>)> {
        let netlist = self.netlist;
        let mut warnings = Vec::from_iter(self.cells.judge(self.text, "cells")?);
        warnings.extend(self.wires.judge(self.text, "wires")?);
        // A tie never switches.
        let needs_delays = |&instance: &InstanceId| {
            let has_input = netlist.instance_sites(instance).iter().any(|&site| netlist.place(site).pin().is_some());
            let has_output =
                netlist.instance_sites(instance).iter().any(|site| netlist.sites()[site.index()].drives_net);
            has_input && has_output
        };
        let cells: Vec<InstanceId> = (0..netlist.instance_count()).map(InstanceId::new).filter(needs_delays).collect();
        let untimed: Vec<&InstanceId> = cells.iter().filter(|&&cell| self.timing.path_count(cell) == 0).collect();
        if let Some(&&first) = untimed.first() {
            let example = quote(netlist.instance(first).path);
            let problem =
                format!("{} of the netlist's {} cells get no delay, such as {example}", untimed.len(), cells.len());
            if 2 * untimed.len() > cells.len() {
                return Err(self.text.error(0, format!("the SDF file is not for the whole design: {problem}")));
            }
            warnings.push(self.text.error(0, format!("{problem}; they are taken to switch at once")));
        }
        Ok((self.timing, warnings))
    }
}
