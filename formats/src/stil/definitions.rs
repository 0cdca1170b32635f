//! The definitions of a STIL file, and the pattern blocks that it runs.

use rustc_hash::{FxHashMap, FxHashSet};

use super::constants::{NamedConstants, whole};
use super::signals::Signals;
use super::syntax::{Statement, UNREAD_BLOCKS};
use super::time::spec_variables;
use super::timing::read_table;
use crate::error::{ErrorList, ReadResult, quote};
use crate::limits::{LOOP_COUNT, NESTING};
use crate::test_program::{DeclaredChain, ExpansionBudget, SignalId, TimeExpressions, WaveformTable};
use crate::words::unquoted;

const DEFINITIONS: [&str; 15] = [
    "STIL",
    "Header",
    "UserKeywords",
    "Variables",
    "Signals",
    "SignalGroups",
    "ScanStructures",
    "Spec",
    "Selector",
    "Timing",
    "PatternBurst",
    "PatternExec",
    "Procedures",
    "MacroDefs",
    "Pattern",
];
/// The blocks that may have a name, by which a burst selects them.
const DOMAINS: [&str; 6] = ["Variables", "SignalGroups", "Procedures", "MacroDefs", "ScanStructures", "Timing"];

/// How a block stands among those of its kind. They are read in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum DomainUse {
    Unnamed,
    Selected,
    Unselected,
}

/// A statement of a block of definitions.
struct DomainEntry<'a> {
    statement: &'a Statement<'a>,
    /// Whether its block is unnamed or selected, so that it replaces an earlier definition of its name. Some tools
    /// use names from blocks that they never select, so those only fill the gaps.
    is_in_force: bool,
}

pub(super) struct Definitions<'a> {
    pub(super) root: &'a Statement<'a>,
    pub(super) budget: &'a ExpansionBudget,
    pub(super) signals: Signals<'a>,
    pub(super) constants: NamedConstants<'a>,
    /// Those that the patterns have used so far.
    pub(super) tables: Vec<WaveformTable<'a>>,
    pub(super) chains: Vec<DeclaredChain<'a>>,
    pub(super) patterns: Vec<&'a Statement<'a>>,
    pub(super) exec: Option<&'a Statement<'a>>,
    /// The statements by which bursts select named blocks.
    pub(super) selections: Vec<&'a Statement<'a>>,
    /// Statements that the file has declared as its own tool's, which other readers are to skip.
    pub(super) user_keywords: FxHashSet<&'a str>,
    procedures: FxHashMap<&'a str, &'a Statement<'a>>,
    macros: FxHashMap<&'a str, &'a Statement<'a>>,
    pub(super) table_statements: FxHashMap<&'a str, &'a Statement<'a>>,
    table_positions: FxHashMap<&'a str, u32>,
    times: TimeExpressions<'a>,
}

impl<'a> Definitions<'a> {
    pub(super) fn new(root: &'a Statement<'a>, budget: &'a ExpansionBudget) -> ReadResult<Self> {
        let user_keywords: FxHashSet<&str> =
            root.all("UserKeywords").flat_map(|list| list.words[1..].iter().copied()).collect();
        let is_known = |keyword| {
            UNREAD_BLOCKS.contains(&keyword) || DEFINITIONS.contains(&keyword) || user_keywords.contains(keyword)
        };
        let mut errors = ErrorList::default();
        for unknown in root.body.iter().filter(|block| !is_known(block.keyword())) {
            errors.note(Err(unknown.unsupported()))?;
        }
        errors.check()?;
        let exec = root.all("PatternExec").find(|exec| exec.name().is_empty()).or(root.all("PatternExec").next());
        if let Some(second) =
            root.all("PatternExec").nth(1).filter(|_| exec.is_some_and(|exec| !exec.name().is_empty()))
        {
            return Err(second.error("the file has several `PatternExec` blocks: keep the one that the tester ran"));
        }
        let mut definitions = Definitions {
            root,
            budget,
            signals: Signals::default(),
            constants: NamedConstants::default(),
            tables: Vec::new(),
            chains: Vec::new(),
            patterns: Vec::new(),
            exec,
            selections: Vec::new(),
            user_keywords,
            procedures: FxHashMap::default(),
            macros: FxHashMap::default(),
            table_statements: FxHashMap::default(),
            table_positions: FxHashMap::default(),
            times: spec_variables(root, exec),
        };
        definitions.list_patterns()?;
        definitions.read_blocks()?;
        Ok(definitions)
    }

    fn read_blocks(&mut self) -> ReadResult {
        for constant in self.entries("Variables")? {
            self.constants.declare(constant.statement, constant.is_in_force, &mut self.times);
        }
        let mut errors = ErrorList::default();
        for signal in self.root.all("Signals").flat_map(|block| &block.body) {
            errors.note(self.signals.declare(signal, &self.constants, self.budget))?;
        }
        // A group of a signal that was refused would only repeat that error.
        errors.check()?;
        for group in self.entries("SignalGroups")? {
            errors.note(self.signals.define(group.statement, group.is_in_force, &self.constants, self.budget))?;
        }
        errors.check()?;
        self.procedures = by_name(self.entries("Procedures")?, |routine| unquoted(routine.keyword()));
        self.macros = by_name(self.entries("MacroDefs")?, |routine| unquoted(routine.keyword()));
        let mut tables = self.entries("Timing")?;
        tables.retain(|entry| entry.statement.keyword() == "WaveformTable");
        self.table_statements = by_name(tables, Statement::name);

        let mut chains = self.entries("ScanStructures")?;
        if chains.iter().any(|entry| entry.is_in_force) {
            chains.retain(|entry| entry.is_in_force);
        }
        for chain in chains.iter().map(|entry| entry.statement).filter(|chain| chain.keyword() == "ScanChain") {
            let input = self.chain_pin(chain, "ScanIn");
            let output = self.chain_pin(chain, "ScanOut");
            let length = chain.get("ScanLength").and_then(|length| self.constants.count(length)?.try_into().ok());
            self.chains.push(DeclaredChain { name: chain.name(), length, input, output });
        }
        Ok(())
    }

    /// The signal that a chain's `ScanIn` or `ScanOut` names, which is marked as such. An inner chain's is no signal.
    fn chain_pin(&mut self, chain: &'a Statement<'a>, keyword: &'static str) -> Option<SignalId> {
        let word = *chain.all(keyword).next()?.words.get(1)?;
        let signal = *self.signals.resolve(word, chain, self.budget).ok()?.signals.first()?;
        self.signals.list[signal as usize].is_scan_in = Some(keyword == "ScanIn");
        Some(signal)
    }

    /// What the blocks of a kind define, with those that are in force first.
    fn entries(&self, keyword: &'static str) -> ReadResult<Vec<DomainEntry<'a>>> {
        let selections = self.selections.iter().copied().chain(self.exec.iter().flat_map(|exec| &exec.body));
        let selected: FxHashSet<&str> =
            selections.filter(|selection| selection.keyword() == keyword).map(Statement::name).collect();
        let use_of = |block: &Statement| match block.name() {
            "" => DomainUse::Unnamed,
            name if selected.contains(name) => DomainUse::Selected,
            _ => DomainUse::Unselected,
        };
        let mut blocks: Vec<&Statement> = self.root.all(keyword).collect();
        blocks.sort_by_key(|block| use_of(block));

        let mut entries = Vec::new();
        let mut selected_texts = FxHashMap::default();
        for block in blocks {
            let usage = use_of(block);
            for statement in &block.body {
                if usage == DomainUse::Selected
                    && *selected_texts.entry(&statement.words[..]).or_insert(statement.text) != statement.text
                {
                    let cause =
                        format!("the patterns select two `{keyword}` blocks that define this name: not supported");
                    return Err(statement.error(cause));
                }
                entries.push(DomainEntry { statement, is_in_force: usage != DomainUse::Unselected });
            }
        }
        Ok(entries)
    }

    fn list_patterns(&mut self) -> ReadResult {
        let blocks = self.root.all("Pattern").chain(self.root.all("PatternBurst"));
        let named: FxHashMap<&str, &Statement> = blocks.map(|block| (block.name(), block)).collect();
        match self.exec.and_then(|exec| exec.all("PatternBurst").next()) {
            Some(start) => self.add_burst(start.name(), start, &named, 0)?,
            None => self.patterns.extend(self.root.all("Pattern")),
        }
        if let Some(unlisted) = self.root.all("Pattern").next().filter(|_| self.patterns.is_empty()) {
            return Err(unlisted.error("the burst that `PatternExec` names lists no pattern"));
        }
        Ok(())
    }

    fn add_burst(
        &mut self,
        name: &str,
        user: &Statement,
        named: &FxHashMap<&str, &'a Statement<'a>>,
        depth: usize,
    ) -> ReadResult {
        let block = named.get(name).filter(|_| depth < NESTING);
        let block = block.ok_or_else(|| {
            user.error(format!("the pattern or burst {} is not in the file, or holds itself", quote(name)))
        })?;
        self.budget.spend(256, user.span())?;
        if block.keyword() == "Pattern" {
            self.patterns.push(block);
            return Ok(());
        }
        for part in &block.body {
            if !matches!(part.keyword(), "PatList" | "PatSet") {
                self.add_setting(part)?;
                continue;
            }
            for entry in &part.body {
                for setting in &entry.body {
                    self.add_setting(setting)?;
                }
                self.add_burst(unquoted(entry.keyword()), entry, named, depth + 1)?;
            }
        }
        Ok(())
    }

    fn add_setting(&mut self, setting: &'a Statement<'a>) -> ReadResult {
        match setting.keyword() {
            keyword if DOMAINS.contains(&keyword) => self.selections.push(setting),
            keyword if keyword == "Termination" || self.user_keywords.contains(keyword) => {}
            _ => return Err(setting.unsupported()),
        }
        self.budget.spend(16, setting.span())
    }

    /// All procedures and then all macros, in the order of the text, each with the keyword that calls it.
    pub(super) fn routines(&self) -> Vec<(&'static str, &'a Statement<'a>)> {
        let procedures = self.procedures.values().map(|&routine| ("Call", routine));
        let mut routines: Vec<_> = procedures.chain(self.macros.values().map(|&routine| ("Macro", routine))).collect();
        routines.sort_by_key(|&(keyword, routine)| (keyword, routine.file.name, routine.span().offset()));
        routines
    }

    /// The procedure or the macro that a `Call` or a `Macro` statement names.
    pub(super) fn routine(&self, call: &Statement) -> ReadResult<&'a Statement<'a>> {
        let kind = if call.keyword() == "Call" { "procedure" } else { "macro" };
        self.find_routine(call).ok_or_else(|| call.error(format!("the {kind} {} is not defined", quote(call.name()))))
    }

    pub(super) fn find_routine(&self, call: &Statement) -> Option<&'a Statement<'a>> {
        let routines = if call.keyword() == "Call" { &self.procedures } else { &self.macros };
        routines.get(call.name()).copied()
    }

    pub(super) fn loop_count(&mut self, statement: &'a Statement<'a>) -> ReadResult<u64> {
        let text = statement.name();
        self.budget.spend(text.len(), statement.span())?;
        let count = self.constants.count(text).or_else(|| whole(self.times.value(text, f64::NAN)?));
        count.filter(|&count| count <= LOOP_COUNT && statement.words.len() == 2).ok_or_else(|| {
            let given = quote(unquoted(&statement.words[1..].join(" ")));
            statement.error(format!("a `Loop` needs a count from 0 to the limit of {LOOP_COUNT}, not {given}"))
        })
    }

    /// The position in `tables` of the table that a `W` statement names. A table is read when it is first used, so
    /// that one which the patterns never use cannot refuse the file.
    pub(super) fn table(&mut self, statement: &'a Statement<'a>) -> ReadResult<u32> {
        let name = statement.name();
        if let Some(&position) = self.table_positions.get(name) {
            return Ok(position);
        }
        let undefined = || statement.error(format!("the waveform table {} is not defined", quote(name)));
        let definition = self.table_statements.get(name).ok_or_else(undefined)?;
        let table = read_table(definition, &self.table_statements, &mut self.signals, &mut self.times, self.budget)?;
        let position = self.tables.len() as u32;
        self.tables.push(table);
        self.table_positions.insert(name, position);
        Ok(position)
    }
}

fn by_name<'a>(
    entries: Vec<DomainEntry<'a>>,
    name_of: fn(&Statement<'a>) -> &'a str,
) -> FxHashMap<&'a str, &'a Statement<'a>> {
    let mut named = FxHashMap::default();
    for DomainEntry { statement, is_in_force } in entries {
        if is_in_force || !named.contains_key(name_of(statement)) {
            named.insert(name_of(statement), statement);
        }
    }
    named
}
