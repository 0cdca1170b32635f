//! STIL (IEEE 1450) as ATPG tools write it.
//!
//! The file is parsed (`syntax`), its definitions are resolved (`definitions`), and its pattern blocks are run (`run`)
//! into a [`TestProgram`]. Nothing here looks at the netlist: `crate::scan` applies that program to the design, and
//! says how new patterns become characters. `write` puts those into the file's own calls.
//!
//! Vectors that shift cycle by cycle are folded into scan operations first (`flat_shifts`, `flat_fold`).
//!
//! A protocol file has no patterns. It is read with a few models added (`model_patterns`), which are then dropped.

mod arguments;
mod clocking;
mod constants;
mod data;
mod definitions;
mod flat_fold;
mod flat_shifts;
mod model_patterns;
mod modes;
mod outline;
mod pins;
mod protocol;
mod run;
mod scan_call;
mod scan_pins;
mod signals;
mod syntax;
mod time;
mod timing;
mod write;
mod write_capture;
mod write_chains;
mod write_flat;
mod write_header;

use std::sync::Arc;

use faultline_core::{Netlist, PatternSetBuilder, ScanLayout};

use self::definitions::Definitions;
use self::run::SourceStatements;
pub use self::scan_pins::ScanPins;
use self::syntax::Statement;
pub(crate) use self::syntax::{included_paths, is_blank, recognises};
use self::write::StilWriter;
use crate::design::{Design, Language};
use crate::elaborate::VerilogCircuit;
use crate::error::{ReadResult, quote};
use crate::pattern_file::{PatternFile, PatternOptions, PatternWriter};
use crate::scan::{self, AppliedProgram, ScanOptions};
use crate::source::Text;
use crate::test_program::{ExpansionBudget, FormatKeywords, ProgramSignal, SignalRole, TestProgram, VectorSequence};

/// Reads the first of `files`, which may include the others.
pub(crate) fn read(
    design: &Design,
    files: &[Text<'_>],
    options: &PatternOptions<'_>,
) -> ReadResult<(PatternFile, Box<dyn PatternWriter>)> {
    let Language::Verilog(circuit) = &design.language else {
        let cause = "STIL patterns need a Verilog netlist: a .bench or .ckt one has no clocks and no scan cells";
        return Err(files[0].error(0, cause));
    };
    let root = syntax::parse(files)?;
    let budget = ExpansionBudget::for_bytes(files.iter().map(|file| file.body.len()).sum());
    let reader = StilReader { netlist: design.netlist(), circuit, options };
    let (file, writer) = if root.all("Pattern").next().is_some() {
        reader.read_patterns(Definitions::new(&root, &budget)?)?
    } else {
        reader.read_protocol(root)?
    };
    Ok((file, Box::new(writer)))
}

struct StilReader<'r> {
    netlist: &'r Arc<Netlist>,
    circuit: &'r VerilogCircuit,
    options: &'r PatternOptions<'r>,
}

impl StilReader<'_> {
    fn read_patterns(&self, mut definitions: Definitions) -> ReadResult<(PatternFile, StilWriter)> {
        let (vectors, statements) = run::run(&mut definitions)?;
        if !vectors.procedures.is_empty() || self.netlist.registers().is_empty() {
            return self.apply(&definitions, vectors, &statements, false);
        }
        match flat_fold::fold(&definitions, &vectors, &statements)? {
            Some(folded) => {
                let applied = self.apply(&definitions, folded.vectors, &folded.statements, folded.has_guessed_pins);
                // Functional patterns can look like loads. The netlist then has no chain behind those pins.
                let has_chains = applied.as_ref().is_ok_and(|(file, _)| !file.set.layout().chains().is_empty());
                if has_chains || !folded.has_guessed_pins {
                    return applied;
                }
            }
            None if !definitions.chains.is_empty() => {
                let cause = "the file declares scan chains, but no pattern shifts them: that takes a procedure with a \
                             `Shift` block, or flat vectors that each pulse the clock and change only the scan pins";
                return Err(definitions.root.file.error(0, cause));
            }
            None => {}
        }
        self.apply(&definitions, vectors, &statements, false)
    }

    /// A first reading finds how long the chains are, and a second one shifts that far.
    fn read_protocol(&self, mut root: Statement) -> ReadResult<(PatternFile, StilWriter)> {
        let mode_warning = modes::keep_one(&mut root)?;
        let (traced, _) = self.apply_models(&root, None)?;
        let (models, writer) = self.apply_models(&root, Some(traced.set.layout()))?;
        if let Some(pin) = models.set.layout().pins().iter().find(|pin| pin.chains.is_empty()) {
            let cause =
                format!("no chain shifts out of {}: its cells are not clocked, or not enabled", quote(&pin.name));
            return Err(root.file.error(0, cause));
        }
        let no_patterns = PatternSetBuilder::new(self.netlist.clone(), models.set.layout().clone());
        let mut file = PatternFile::of_stimuli(no_patterns.finish(models.set.templates().to_vec()), models.warnings);
        file.warnings.extend(mode_warning);
        file.scan_features = models.scan_features;
        file.scan_features.push("protocol only: the file has no patterns of its own".to_owned());
        Ok((file, writer))
    }

    fn apply_models(&self, root: &Statement, traced: Option<&ScanLayout>) -> ReadResult<(PatternFile, StilWriter)> {
        // The models are as long as the chains, however short the protocol is.
        let budget = ExpansionBudget::for_bytes(root.text.len() + 4 * self.netlist.registers().len());
        let name = format!("{} (completed with model patterns)", root.file.name);
        let mut definitions = Definitions::new(root, &budget)?;
        let models = model_patterns::write(&mut definitions, self.circuit, traced)?;
        let model_text = [Text { name: &name, body: models.text.into() }];
        let model_root = syntax::parse(&model_text)?;

        let mut definitions = Definitions::new(root, &budget)?;
        definitions.patterns.extend(&model_root.body);
        let lacks_chains = definitions.chains.is_empty();
        let (vectors, statements) = run::run(&mut definitions)?;
        let (mut file, writer) = self.apply(&definitions, vectors, &statements, lacks_chains)?;
        file.warnings.extend(models.warnings);
        Ok((file, writer))
    }

    /// With `declares_chains`, new files get a `ScanStructures` block for the chains that are traced.
    fn apply(
        &self,
        definitions: &Definitions,
        vectors: VectorSequence,
        statements: &SourceStatements,
        declares_chains: bool,
    ) -> ReadResult<(PatternFile, StilWriter)> {
        let mut program = test_program(definitions, vectors);
        program.hold_idle_signals(self.circuit.possible_rails())?;

        let noted_tables = write_header::noted_at_speed_tables(definitions.root);
        let given_tables = &self.options.at_speed_tables;
        let at_speed_tables = if given_tables.is_empty() { &noted_tables } else { given_tables };
        let scan_options = ScanOptions { at_speed_tables, mask: self.options.mask };
        let AppliedProgram { file, encoding } = scan::apply(&program, self.netlist, self.circuit, &scan_options)?;
        // Without an encoding the set has no templates, so no pattern ever reaches the writer.
        let Some(encoding) = encoding else { return Ok((file, StilWriter::default())) };
        let chains = encoding.scans.last().filter(|_| declares_chains).map(|loader| {
            let lanes = &program.vectors.procedures[loader.procedure].lanes;
            write_chains::scan_structures(definitions, file.set.layout(), lanes, loader)
        });
        let chains = chains.unwrap_or_default();
        Ok((file, StilWriter::new(definitions, &program, statements, encoding, at_speed_tables, &chains)))
    }
}

fn test_program<'a>(definitions: &'a Definitions<'a>, vectors: VectorSequence<'a>) -> TestProgram<'a> {
    let signals = definitions.signals.list.iter().map(|signal| ProgramSignal {
        name: &signal.name,
        role: signal.role,
        default_level: signal.default_level.filter(|_| signal.role != SignalRole::Out),
        declaration: signal.declared.span(),
    });
    TestProgram {
        file: definitions.root.file,
        signals: signals.collect(),
        tables: definitions.tables.clone(),
        table_names: definitions.table_statements.keys().copied().collect(),
        chains: definitions.chains.clone(),
        vectors,
        fast_clocks: clocking::fast_clocks(definitions),
        is_for_transitions: clocking::is_for_transitions(definitions.root),
        launches_on_shift: write_header::notes_launch_on_shift(definitions.root),
        keywords: FormatKeywords { shift: "Shift", chain_length: "ScanLength" },
        budget: definitions.budget,
    }
}
