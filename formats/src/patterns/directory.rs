//! Finds pins and patterns by the names and numbers that logs give them, in constant time.

use std::collections::HashMap;

use faultline_core::{OutputId, PatternSet};

use crate::error::quote;
use crate::test_program::PatternLabel;
use crate::words::{is_number, respelled};

/// Where numbers restart, this many patterns before that are taken for chain tests even if they have frames.
const MAX_CHAIN_TESTS: usize = 64;

/// Some pattern files number their chain tests and their scan tests apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum TestSection {
    Chain,
    Scan,
}

/// What the tester can see on a pin. A scan-out port may be a functional output too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct ObservedPin {
    pub(crate) scan: Option<usize>,
    pub(crate) output: Option<OutputId>,
}

/// In each map, `None` marks a key that stands for several things.
#[derive(Debug, Default)]
pub(crate) struct NameDirectory {
    pins: HashMap<String, ObservedPin>,
    respelled_pins: HashMap<String, Option<ObservedPin>>,
    /// For each chain that is seen only through a compactor, that pin's name.
    compacted: HashMap<String, String>,
    /// How many patterns at the start are numbered apart from the rest.
    chain_tests: usize,
    /// Each pattern's number and position, for the chain tests and then for the rest, each part sorted.
    numbers: Vec<(u64, usize)>,
    /// By position: whether a pattern has no capture, or is labelled as a chain test.
    is_chain_test: Vec<bool>,
    labels: HashMap<String, Option<usize>>,
}

impl NameDirectory {
    pub(super) fn new(set: &PatternSet, labels: Vec<(String, usize)>, pin_aliases: &[(String, usize)]) -> Self {
        let mut directory = Self::default();
        directory.add_pins(set, pin_aliases);
        let restart = (1..set.len()).find(|&position| set.number(position) <= set.number(position - 1));
        let of_chain_tests = |&count: &usize| count <= MAX_CHAIN_TESTS || set.timings(count - 1).is_empty();
        directory.chain_tests = restart.filter(of_chain_tests).unwrap_or(0);
        directory.numbers = (0..set.len()).map(|position| (set.number(position), position)).collect();
        directory.numbers[directory.chain_tests..].sort_unstable();
        let only_shifts = |position| position < directory.chain_tests || set.timings(position).is_empty();
        directory.is_chain_test = (0..set.len()).map(only_shifts).collect();
        for (label, position) in labels {
            directory.is_chain_test[position] |= PatternLabel::parse(&label).is_some_and(|label| label.is_chain_test);
            // A label may hold its odometer among other words, as in `pattern 1.2.1.3.6.2`.
            let words = label.split(|c: char| !c.is_ascii_digit() && c != '.').map(|word| word.trim_matches('.'));
            for odometer in words.filter(|word| word.contains('.')) {
                add_key(&mut directory.labels, odometer.to_owned(), position);
            }
            add_key(&mut directory.labels, label, position);
        }
        directory
    }

    fn add_pins(&mut self, set: &PatternSet, aliases: &[(String, usize)]) {
        let netlist = set.netlist();
        let layout = set.layout();
        for output in (0..netlist.outputs().len()).map(OutputId::new) {
            self.pins.entry(netlist.output_name(output).to_owned()).or_default().output = Some(output);
        }
        let pins = layout.pins().iter().enumerate();
        let own = pins.clone().map(|(index, pin)| (&pin.name, index));
        let chains = pins.filter(|(_, pin)| pin.chains.len() == 1);
        let chains = chains.map(|(index, pin)| (&layout.chains()[pin.chains[0]].name, index));
        for (name, index) in own.chain(chains).chain(aliases.iter().map(|(name, index)| (name, *index))) {
            self.pins.entry(name.clone()).or_default().scan.get_or_insert(index);
        }
        for pin in layout.pins().iter().filter(|pin| pin.chains.len() > 1) {
            self.compacted
                .extend(pin.chains.iter().map(|&chain| (layout.chains()[chain].name.clone(), pin.name.clone())));
        }
        for (name, &observed_pin) in &self.pins {
            let name = respelled(name);
            // NTU logs may leave out the index that their netlists append: `22GAT` for `22GAT(10)`.
            if let Some((stem, index)) = name.strip_suffix(')').and_then(|rest| rest.rsplit_once('('))
                && is_number(index)
            {
                add_key(&mut self.respelled_pins, stem.to_owned(), observed_pin);
            }
            add_key(&mut self.respelled_pins, name, observed_pin);
        }
    }

    pub(crate) fn pin(&self, name: &str) -> Result<ObservedPin, String> {
        if let Some(&observed_pin) = self.pins.get(name) {
            return Ok(observed_pin);
        }
        match (self.compacted.get(name), self.respelled_pins.get(&respelled(name))) {
            (Some(pin), _) => {
                Err(format!("the chain {} is seen only through the compactor {}", quote(name), quote(pin)))
            }
            (None, Some(&Some(observed_pin))) => Ok(observed_pin),
            (None, Some(None)) => Err(format!("{} could be several pins: spell it as the design does", quote(name))),
            (None, None) => Err(format!(
                "unknown pin {}: it is no output, chain or scan-out pin; if the tester renames pins, give an alias",
                quote(name)
            )),
        }
    }

    fn section(&self, section: TestSection) -> &[(u64, usize)] {
        let (chain_tests, rest) = self.numbers.split_at(self.chain_tests);
        if section == TestSection::Chain && !chain_tests.is_empty() { chain_tests } else { rest }
    }

    /// The position of the pattern with this number.
    pub(crate) fn pattern(&self, section: TestSection, number: u64) -> Result<usize, String> {
        let numbers = self.section(section);
        match numbers[numbers.partition_point(|entry| entry.0 < number)..] {
            [(first, _), (second, _), ..] if first == number && second == number => {
                Err(format!("the pattern file has several patterns numbered {number}: log by cycle"))
            }
            [(found, position), ..]
                if found == number && (section == TestSection::Scan || self.is_chain_test[position]) =>
            {
                Ok(position)
            }
            _ if section == TestSection::Chain && self.chain_tests == 0 => Err(format!(
                "chain test {number} fails, but the pattern file has no such chain test: give the file that has it"
            )),
            _ => Err(match (numbers.first(), numbers.last()) {
                (Some((first, _)), Some((last, _))) => {
                    format!("unknown pattern {number}: the patterns run from {first} to {last}")
                }
                _ => format!("unknown pattern {number}"),
            }),
        }
    }

    /// The position of the first pattern of the section whose number is above this one.
    pub(crate) fn after(&self, section: TestSection, number: u64) -> Option<usize> {
        let numbers = self.section(section);
        let after = numbers.get(numbers.partition_point(|entry| entry.0 <= number)).map(|entry| entry.1);
        // Where chain tests are not numbered apart, they end at the first pattern that is none.
        let first_other = || self.is_chain_test.iter().position(|is_chain_test| !is_chain_test);
        after
            .into_iter()
            .chain((section == TestSection::Chain && self.chain_tests == 0).then(first_other).flatten())
            .min()
    }

    /// The position of the pattern that a CPP log names: by a label, or else by its number.
    pub(crate) fn labelled(&self, label: &str) -> Result<usize, String> {
        match (self.labels.get(label), label.parse()) {
            (Some(&Some(position)), _) => Ok(position),
            (Some(None), _) => Err(format!("several patterns have the label {}", quote(label))),
            (None, Ok(number)) => self.pattern(TestSection::Scan, number),
            (None, Err(_)) => Err(format!("unknown pattern {}: the pattern file has no such label", quote(label))),
        }
    }

    /// How many patterns at the start are chain tests with numbers of their own.
    pub(crate) fn chain_tests(&self) -> usize {
        self.chain_tests
    }
}

/// Adds a key, or marks it as ambiguous if it already stands for something else.
fn add_key<T: PartialEq + Copy>(map: &mut HashMap<String, Option<T>>, key: String, value: T) {
    let entry = map.entry(key).or_insert(Some(value));
    *entry = entry.filter(|earlier| *earlier == value);
}
