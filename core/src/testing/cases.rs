//! Designs of any small size and structure, with patterns and faults, for property tests that shrink.
//!
//! A [`Case`] is plain data. Its choices are taken modulo what is there, so it stays valid as it shrinks.

use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::{Strategy, any};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use rand::Rng;

use super::random::{Random, seeded};
use crate::sim::looping_bridge;
use crate::*;

/// Runs a property on that many cases, the same ones every time. A failure is shrunk, and printed.
pub(crate) fn for_all(count: u32, cases: impl Strategy<Value = Case>, property: impl Fn(&Case)) {
    let config = Config { cases: count, failure_persistence: None, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&cases, |case| {
        property(&case);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

#[derive(Clone, Debug)]
pub(crate) struct Case {
    pub(crate) inputs: usize,
    pub(crate) gates: Vec<GateChoice>,
    pub(crate) registers: Vec<RegisterChoice>,
    pub(crate) features: Features,
    /// The frames of each form of pattern.
    pub(crate) forms: Vec<Vec<Timing>>,
    pub(crate) patterns: usize,
    pub(crate) faults: Vec<FaultChoice>,
    /// Draws the patterns' bits and the codec's wiring.
    pub(crate) seed: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct GateChoice {
    op: usize,
    inputs: [usize; 3],
    is_wide: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RegisterChoice {
    driver: usize,
    /// [`CHAINS`] stands for no chain.
    pub(crate) chain: usize,
    domain: usize,
    /// The link into it inverts.
    pub(crate) inverts: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Features {
    /// A constant X in the logic, and some X in the patterns.
    pub(crate) unknowns: bool,
    /// All chains share one XOR.
    pub(crate) compactor: bool,
    /// A decompressor, masks and pass-through bits.
    pub(crate) codec: bool,
    /// The scan multiplexers and the links between the cells are in the netlist, and the layout names their pins.
    pub(crate) shift_paths: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FaultChoice {
    kind: usize,
    site: usize,
    other: usize,
}

const CHAINS: usize = 3;
const DOMAINS: usize = 3;
const OUTPUTS: usize = 3;
const OPS: [Op; 9] = [Op::Buf, Op::Not, Op::And, Op::Nand, Op::Or, Op::Nor, Op::Xor, Op::Xnor, Op::Mux];

pub(crate) fn any_case() -> impl Strategy<Value = Case> {
    let choice = || 0..1000usize;
    let gate = (0..OPS.len(), [choice(), choice(), choice()], any::<bool>())
        .prop_map(|(op, inputs, is_wide)| GateChoice { op, inputs, is_wide });
    let register = (choice(), 0..4 * CHAINS + 1, 0..DOMAINS, any::<bool>())
        .prop_map(|(driver, chain, domain, inverts)| RegisterChoice { driver, chain: chain / 4, domain, inverts });
    let features = any::<[bool; 4]>().prop_map(|[unknowns, compactor, codec, shift_paths]| Features {
        unknowns,
        compactor,
        codec,
        shift_paths,
    });
    let fault = (choice(), choice(), choice()).prop_map(|(kind, site, other)| FaultChoice { kind, site, other });
    let design = (1..10usize, vec(gate, 1..50), vec(register, 1..14), features);
    let test = (vec(vec(any_timing(), 0..5), 1..4), 1..12usize, vec(fault, 0..6), any::<u64>().no_shrink());
    (design, test).prop_map(|((inputs, gates, registers, features), (forms, patterns, faults, seed))| Case {
        inputs,
        gates,
        registers,
        features,
        forms,
        patterns,
        faults,
        seed,
    })
}

fn any_timing() -> impl Strategy<Value = Timing> {
    (any::<[bool; 2]>(), [0..4u8, 0..4u8], 0..2 * DOMAINS).prop_map(|([at_speed, strobe], [step, shift], idle)| {
        let idle_domain = idle.checked_sub(DOMAINS).map(DomainId::new);
        let idle_domains = idle_domain.map_or(DomainSet::NONE, |domain| DomainSet::NONE.with(domain));
        let pulse = Pulse { scan_enable: shift == 3, idle_domains };
        Timing { continues_cycle: step == 3, pulse, ..Timing::new(at_speed, strobe) }
    })
}

/// A netlist as it is being built, with a site on every stem and every pin.
#[derive(Default)]
struct Wiring {
    builder: NetlistBuilder,
    /// By node: the site on its stem, and those on its pins.
    sites: Vec<(Option<SiteId>, Vec<SiteId>)>,
    nets: Vec<Option<NetId>>,
    links: Vec<ShiftLink>,
    blockers: Vec<(SiteId, bool)>,
}

impl Wiring {
    fn name_stem(&mut self, node: NodeId) -> NodeId {
        let name = format!("n{}", node.index());
        let net = self.builder.net(&name);
        self.sites.resize(node.index() + 1, (None, Vec::new()));
        self.nets.resize(node.index() + 1, None);
        self.nets[node.index()] = Some(net);
        self.sites[node.index()].0 = Some(self.builder.site(&name, Site::driver(node, net, None)));
        node
    }

    fn source(&mut self) -> NodeId {
        let node = self.builder.node();
        self.name_stem(node)
    }

    fn input(&mut self, name: &str) -> NodeId {
        let node = self.source();
        self.builder.define_input(node, name);
        node
    }

    fn gate(&mut self, op: Op, inputs: &[NodeId]) -> NodeId {
        let node = self.builder.gate(op, inputs);
        self.name_stem(node);
        for (pin, input) in inputs.iter().enumerate() {
            let site = Site::reader(Place::branch(node, pin), self.nets[input.index()].unwrap(), None);
            let site = self.builder.site(&format!("n{}:{pin}", node.index()), site);
            self.sites[node.index()].1.push(site);
        }
        node
    }

    fn stem(&self, node: NodeId) -> SiteId {
        self.sites[node.index()].0.unwrap()
    }

    /// A scan cell's multiplexer, and the gate on the link into it.
    fn scan_mux(&mut self, register: RegisterId, inverts: bool, [enable, data, previous]: [NodeId; 3]) -> NodeId {
        let link = self.gate(if inverts { Op::Not } else { Op::Buf }, &[previous]);
        let mux = self.gate(Op::Mux, &[enable, data, link]);
        let before_gate = [self.stem(previous), self.sites[link.index()].1[0]];
        let after_gate = [self.stem(link), self.sites[mux.index()].1[2], self.stem(mux)];
        self.links.extend(before_gate.map(|site| ShiftLink::before(register, site, inverts)));
        self.links.extend(after_gate.map(|site| ShiftLink::before(register, site, false)));
        self.blockers.extend([(self.sites[mux.index()].1[0], false), (self.stem(enable), false)]);
        mux
    }
}

impl Case {
    /// The registers of each chain that has any, scan-in end first.
    fn chain_registers(&self) -> Vec<Vec<usize>> {
        let on_chain =
            |chain| (0..self.registers.len()).filter(|&index| self.registers[index].chain == chain).collect();
        (0..CHAINS).map(on_chain).filter(|registers: &Vec<usize>| !registers.is_empty()).collect()
    }

    /// With shift paths, the scan enable and the scan-ins are the last inputs, and the scan-outs the last outputs.
    fn design(&self, random: &mut Random) -> (Netlist, ScanLayout) {
        let mut wiring = Wiring::default();
        let mut nodes: Vec<NodeId> = (0..self.inputs).map(|index| wiring.input(&format!("i{index}"))).collect();
        let states: Vec<NodeId> = self.registers.iter().map(|_| wiring.source()).collect();
        nodes.extend(&states);
        if self.features.unknowns {
            nodes.push(wiring.source());
        }
        for gate in &self.gates {
            let op = OPS[gate.op];
            let pins = [2 + usize::from(gate.is_wide), 1, 3].into_iter().find(|&pins| op.takes(pins)).unwrap();
            let inputs: Vec<NodeId> = gate.inputs[..pins].iter().map(|&choice| nodes[choice % nodes.len()]).collect();
            nodes.push(wiring.gate(op, &inputs));
        }
        let late_node = |choice: usize| nodes[nodes.len() - 1 - choice % self.gates.len()];
        for index in 0..OUTPUTS {
            wiring.builder.output(&format!("o{index}"), late_node(index));
        }
        let mut data: Vec<NodeId> = self.registers.iter().map(|register| late_node(register.driver)).collect();
        if self.features.shift_paths {
            self.add_shift_paths(&mut wiring, &states, &mut data);
        }
        for (index, &state) in states.iter().enumerate() {
            wiring.builder.define_register(state, &format!("r{index}"), data[index]);
        }
        let netlist = wiring.builder.finish().unwrap().0;
        let domains = self.registers.iter().map(|register| DomainId::new(register.domain)).collect();
        let layout = self.layout(&netlist, random).with_domains(domains);
        let layout = layout.with_links(wiring.links.into_iter()).with_shift_blockers(wiring.blockers.into_iter());
        (netlist, layout)
    }

    fn add_shift_paths(&self, wiring: &mut Wiring, states: &[NodeId], data: &mut [NodeId]) {
        let enable = wiring.input("scan_enable");
        for (chain, registers) in self.chain_registers().into_iter().enumerate() {
            let mut previous = wiring.input(&format!("scan_in{chain}"));
            for &index in &registers {
                let inverts = self.registers[index].inverts;
                data[index] = wiring.scan_mux(RegisterId::new(index), inverts, [enable, data[index], previous]);
                previous = states[index];
            }
            wiring.builder.output(&format!("scan_out{chain}"), previous);
            let last = RegisterId::new(registers[registers.len() - 1]);
            wiring.links.push(ShiftLink::after(last, wiring.stem(previous), false));
        }
    }

    fn layout(&self, netlist: &Netlist, random: &mut Random) -> ScanLayout {
        let mut chains = Vec::new();
        for registers in self.chain_registers() {
            let inversions_after =
                |position: usize| registers[position + 1..].iter().filter(|&&later| self.registers[later].inverts);
            let cell =
                |(position, &index)| ScanCell::new(RegisterId::new(index), inversions_after(position).count() % 2 == 1);
            chains.push(Chain::new("c", registers.iter().enumerate().map(cell).collect()));
        }
        if self.features.codec {
            return random_codec(netlist, chains, self.features.unknowns, random);
        }
        let pins = if self.features.compactor {
            vec![ScanPin::new("s", (0..chains.len()).collect(), random.random())]
        } else {
            (0..chains.len()).map(|chain| ScanPin::new("s", vec![chain], false)).collect()
        };
        ScanLayout::new(netlist, chains, pins).unwrap()
    }

    /// The design with random patterns. Its templates are the forms that have frames, with every input free.
    pub(crate) fn pattern_set(&self) -> PatternSet {
        let random = &mut seeded(self.seed);
        let (netlist, layout) = self.design(random);
        let input_count = netlist.inputs().len();
        let load_width = layout.load_width();
        let chain_count = layout.chains().len();
        let mut builder = PatternSetBuilder::new(Arc::new(netlist), Arc::new(layout));
        let mut bit = |_| {
            let is_unknown = self.features.unknowns && random.random_bool(0.05);
            if is_unknown { Bit::X } else { Bit::from(random.random::<bool>()) }
        };
        for number in 0..self.patterns {
            let load = (0..load_width).map(&mut bit).collect();
            let mut frames = Vec::new();
            for &timing in &self.forms[number % self.forms.len()] {
                let inputs = (0..input_count).map(&mut bit).collect();
                let shifted_chains = if timing.pulse.scan_enable { chain_count } else { 0 };
                frames.push(Frame { timing, inputs, scan_in: (0..shifted_chains).map(&mut bit).collect() });
            }
            builder.push(&Pattern::new(number as u64, load, frames)).unwrap();
        }
        let template = |form: &Vec<Timing>| {
            Template::new(form.len(), form.iter().map(|&timing| (timing, vec![Drive::Free; input_count])).collect())
        };
        builder.finish(self.forms.iter().filter(|form| !form.is_empty()).map(template).collect())
    }

    /// Faults of these kinds on different sites. A choice that would close a loop or lie off the chains is dropped.
    pub(crate) fn faults(&self, set: &PatternSet, kinds: &[Kind]) -> Vec<Fault> {
        let netlist = set.netlist();
        let sites: Vec<SiteId> = (0..netlist.sites().len()).map(SiteId::new).collect();
        let nets = netlist.net_drivers();
        let mut faults: Vec<Fault> = Vec::new();
        for choice in &self.faults {
            let kind = kinds[choice.kind % kinds.len()];
            let fault = match kind.family() {
                Family::Bridge => Fault::bridge(nets[choice.site % nets.len()], kind, nets[choice.other % nets.len()]),
                Family::Stuck | Family::Transition | Family::Erratic => {
                    Fault::new(sites[choice.site % sites.len()], kind)
                }
                Family::Chain => {
                    let on_chains = sites.iter().map(|&site| Fault::new(site, kind));
                    let on_chains: Vec<_> =
                        on_chains.filter(|it| it.chain_place(netlist, set.layout()).is_some()).collect();
                    let Some(&fault) = on_chains.get(choice.site % on_chains.len().max(1)) else { continue };
                    fault
                }
            };
            let is_apart = faults.iter().flat_map(|it| it.ends()).all(|site| fault.ends().all(|end| end != site));
            if is_apart && looping_bridge(netlist, faults.iter().copied().chain([fault])).is_none() {
                faults.push(fault);
            }
        }
        faults
    }
}

/// A decompressor of XORs and multiplexers, and two pins whose bits mix masked cells and pass-through bits.
fn random_codec(netlist: &Netlist, mut chains: Vec<Chain>, with_unknown: bool, random: &mut Random) -> ScanLayout {
    const TESTER_BITS: usize = 7;
    const SIGNALS: usize = 6;
    const UNLOAD_BITS: usize = 5;
    let mut builder = NetlistBuilder::default();
    let mut nodes: Vec<NodeId> = (0..TESTER_BITS).map(|_| builder.node()).collect();
    for &node in &nodes {
        builder.define_input(node, "");
    }
    for _ in 0..netlist.registers().len() + SIGNALS {
        let (op, pins) = [(Op::Xor, 2), (Op::Xnor, 3), (Op::Mux, 3), (Op::Or, 2)][random.random_range(0..4)];
        let inputs: Vec<NodeId> = (0..pins).map(|_| nodes[random.random_range(0..nodes.len())]).collect();
        let is_unknown = with_unknown && random.random_bool(0.05);
        nodes.push(if is_unknown { builder.node() } else { builder.gate(op, &inputs) });
        builder.output("", nodes[nodes.len() - 1]);
    }
    let signal = |random: &mut Random| CodecSignalId::new(random.random_range(0..SIGNALS));
    let mut sources: Vec<_> =
        (0..netlist.registers().len()).map(|index| UnloadSource::Register(RegisterId::new(index))).collect();
    sources.push(UnloadSource::Codec(signal(random)));
    for (index, chain) in chains.iter_mut().enumerate() {
        chain.pass_through = vec![signal(random), signal(random)];
        sources.extend([0, 1].map(|bit| UnloadSource::PassThrough { chain: index as u32, bit }));
    }
    let mut pins = Vec::new();
    for _ in 0..2 {
        let mut bits = vec![UnloadBit::default(); UNLOAD_BITS];
        for bit in &mut bits {
            bit.inverted = random.random();
            for _ in 0..random.random_range(0..4) {
                let source = sources[random.random_range(0..sources.len())];
                bit.terms.push(UnloadTerm { source, mask: random.random::<bool>().then(|| signal(random)) });
            }
        }
        pins.push(ScanPin::compacted("s", (0..chains.len()).collect(), bits));
    }
    let decompressor = LoadMap::Decompressor(Box::new(builder.finish().unwrap().0));
    ScanLayout::new(netlist, chains, pins).unwrap().with_load_map(decompressor)
}
