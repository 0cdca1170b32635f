//! The definitions of a STIL file, and the pattern blocks that it runs.

use rustc_hash::{FxHashMap, FxHashSet};

use super::budget::Budget;
use super::signals::{SignalId, Signals};
use super::syntax::{Done, Statement};
use super::time::Times;
use super::timing::Table;
use crate::error::quote;
use crate::limits::NESTING;
use crate::words::unquoted;

/// Blocks that say nothing of the order of events at the pins.
const REMARKS: [&str; 9] =
    ["STIL", "Header", "UserKeywords", "UserFunctions", "Environment", "Variables", "DCLevels", "DCSets", "DCSequence"];
const DEFINITIONS: [&str; 11] = [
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
const DOMAINS: [&str; 5] = ["SignalGroups", "Procedures", "MacroDefs", "ScanStructures", "Timing"];

/// What `ScanStructures` says of a chain. The chain itself is traced in the netlist.
pub(super) struct DeclaredChain<'a> {
    pub(super) name: &'a str,
    pub(super) length: Option<usize>,
    pub(super) input: Option<SignalId>,
    pub(super) output: Option<SignalId>,
}

pub(super) struct Program<'a> {
    pub(super) root: &'a Statement<'a>,
    pub(super) budget: Budget,
    pub(super) signals: Signals<'a>,
    /// Those that the patterns have used so far.
    pub(super) tables: Vec<Table<'a>>,
    pub(super) chains: Vec<DeclaredChain<'a>>,
    pub(super) patterns: Vec<&'a Statement<'a>>,
    pub(super) exec: Option<&'a Statement<'a>>,
    /// The statements by which bursts select named blocks.
    pub(super) selections: Vec<&'a Statement<'a>>,
    /// Statements that the file has declared as its own tool's, which other readers are to skip.
    pub(super) user_keywords: FxHashSet<&'a str>,
    pub(super) procedures: FxHashMap<&'a str, &'a Statement<'a>>,
    pub(super) macros: FxHashMap<&'a str, &'a Statement<'a>>,
    pub(super) table_statements: FxHashMap<&'a str, &'a Statement<'a>>,
    table_rows: FxHashMap<&'a str, u32>,
    times: Times<'a>,
}

impl<'a> Program<'a> {
    pub(super) fn new(root: &'a Statement<'a>, budget: Budget) -> Done<Self> {
        let user_keywords: FxHashSet<&str> =
            root.all("UserKeywords").flat_map(|list| list.words[1..].iter().copied()).collect();
        let is_known =
            |keyword| REMARKS.contains(&keyword) || DEFINITIONS.contains(&keyword) || user_keywords.contains(keyword);
        if let Some(unknown) = root.body.iter().find(|block| !is_known(block.keyword())) {
            return Err(unknown.unsupported());
        }
        let exec = root.all("PatternExec").find(|exec| exec.name().is_empty()).or(root.all("PatternExec").next());
        if let Some(second) =
            root.all("PatternExec").nth(1).filter(|_| exec.is_some_and(|exec| !exec.name().is_empty()))
        {
            return Err(second.error("the file has several `PatternExec` blocks: keep the one that the tester ran"));
        }
        let (signals, tables, chains, patterns, selections, procedures, macros, table_statements, table_rows) =
            Default::default();
        let times = Times::new(root, exec);
        let mut program = Program {
            root,
            budget,
            signals,
            tables,
            chains,
            patterns,
            exec,
            selections,
            user_keywords,
            procedures,
            macros,
            table_statements,
            table_rows,
            times,
        };
        program.list_patterns()?;
        for signal in root.all("Signals").flat_map(|block| &block.body) {
            program.signals.declare(signal, &program.budget)?;
        }
        for (group, replaces) in program.entries("SignalGroups")? {
            program.signals.define(group, replaces, &program.budget)?;
        }
        let by_name = |entries: Vec<(&'a Statement<'a>, bool)>, name: fn(&Statement<'a>) -> &'a str| {
            let mut named = FxHashMap::default();
            for (entry, replaces) in entries {
                let kept = named.entry(name(entry)).or_insert(entry);
                *kept = if replaces { entry } else { *kept };
            }
            named
        };
        program.procedures = by_name(program.entries("Procedures")?, |entry| unquoted(entry.keyword()));
        program.macros = by_name(program.entries("MacroDefs")?, |entry| unquoted(entry.keyword()));
        let mut tables = program.entries("Timing")?;
        tables.retain(|entry| entry.0.keyword() == "WaveformTable");
        program.table_statements = by_name(tables, Statement::name);
        let mut chains = program.entries("ScanStructures")?;
        if chains.iter().any(|chain| chain.1) {
            chains.retain(|chain| chain.1);
        }
        for (chain, _) in chains.into_iter().filter(|chain| chain.0.keyword() == "ScanChain") {
            program.declare_chain(chain)?;
        }
        Ok(program)
    }

    fn declare_chain(&mut self, chain: &'a Statement<'a>) -> Done {
        let [input, output] = ["ScanIn", "ScanOut"].map(|keyword| {
            let word = *chain.all(keyword).next()?.words.get(1)?;
            let signal = *self.signals.resolve(word, chain, &self.budget).ok()?.signals.first()?;
            self.signals.list[signal as usize].shifts_in = Some(keyword == "ScanIn");
            Some(signal)
        });
        let length = chain.get("ScanLength").and_then(|length| length.parse().ok());
        self.chains.push(DeclaredChain { name: chain.name(), length, input, output });
        Ok(())
    }

    /// What the blocks of a kind define, each with whether its block is unnamed or selected. Those come first.
    fn entries(&self, keyword: &'static str) -> Done<Vec<(&'a Statement<'a>, bool)>> {
        let selections = self.selections.iter().copied().chain(self.exec.iter().flat_map(|exec| &exec.body));
        let selected: FxHashSet<&str> =
            selections.filter(|entry| entry.keyword() == keyword).map(Statement::name).collect();
        let rank =
            |block: &Statement| if block.name().is_empty() { 0 } else { 2 - u8::from(selected.contains(block.name())) };
        let mut blocks: Vec<&Statement> = self.root.all(keyword).collect();
        blocks.sort_by_key(|block| rank(block));
        let mut owners = FxHashMap::default();
        for block in blocks.iter().filter(|block| rank(block) == 1) {
            if let Some(entry) =
                block.body.iter().find(|entry| *owners.entry(&entry.words[..]).or_insert(entry.text) != entry.text)
            {
                return Err(entry.error(format!(
                    "the patterns select two `{keyword}` blocks that define this name: not supported"
                )));
            }
        }
        Ok(blocks.into_iter().flat_map(|block| block.body.iter().map(move |entry| (entry, rank(block) < 2))).collect())
    }

    fn list_patterns(&mut self) -> Done {
        let blocks = self.root.all("Pattern").chain(self.root.all("PatternBurst"));
        let named: FxHashMap<&str, &Statement> = blocks.map(|block| (block.name(), block)).collect();
        match self.exec.and_then(|exec| exec.all("PatternBurst").next()) {
            Some(start) => self.add_burst(start.name(), start, &named, 0)?,
            None => self.patterns.extend(self.root.all("Pattern")),
        }
        if self.patterns.is_empty() {
            let cause = "the file has no `Pattern` block: give the patterns that ATPG wrote, not its protocol file";
            return Err(self.root.file.error(0, cause));
        }
        Ok(())
    }

    fn add_burst(
        &mut self,
        name: &str,
        user: &Statement,
        named: &FxHashMap<&str, &'a Statement<'a>>,
        depth: usize,
    ) -> Done {
        let block = named.get(name).filter(|_| depth < NESTING);
        let block = block.ok_or_else(|| {
            user.error(format!("the pattern or burst {} is not in the file, or holds itself", quote(name)))
        })?;
        self.budget.spend(256, user)?;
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
                entry.body.iter().try_for_each(|setting| self.add_setting(setting))?;
                self.add_burst(unquoted(entry.keyword()), entry, named, depth + 1)?;
            }
        }
        Ok(())
    }

    fn add_setting(&mut self, setting: &'a Statement<'a>) -> Done {
        match setting.keyword() {
            keyword if DOMAINS.contains(&keyword) => self.selections.push(setting),
            keyword if matches!(keyword, "Termination" | "Variables") || self.user_keywords.contains(keyword) => {}
            _ => return Err(setting.unsupported()),
        }
        self.budget.spend(16, setting)
    }

    /// The position in `tables` of the table that a `W` statement names.
    pub(super) fn table(&mut self, statement: &'a Statement<'a>) -> Done<u32> {
        let name = statement.name();
        if let Some(&row) = self.table_rows.get(name) {
            return Ok(row);
        }
        let unknown = || statement.error(format!("the waveform table {} is not defined", quote(name)));
        let definition = self.table_statements.get(name).ok_or_else(unknown)?;
        self.tables.push(Table::compile(
            definition,
            &self.table_statements,
            &mut self.signals,
            &mut self.times,
            &self.budget,
        )?);
        self.table_rows.insert(name, self.tables.len() as u32 - 1);
        Ok(self.tables.len() as u32 - 1)
    }
}
