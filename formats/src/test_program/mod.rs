//! What a pattern file tells the tester to do, in terms that belong to no file format and to no netlist.
//!
//! The reader of a pattern format fills in a [`TestProgram`], and `crate::scan` works out what it does to a design.
//! In each cycle every signal has a *waveform character*, and the cycle's [`WaveformTable`] says which drives and
//! compares that character stands for.

mod budget;
mod idle;
mod time;
mod vectors;
mod waveforms;

pub(crate) use self::budget::ExpansionBudget;
pub(crate) use self::time::TimeExpressions;
pub(crate) use self::vectors::{
    AFTER_SHIFT, ArgumentData, BEFORE_SHIFT, DATA, Instruction, PatternLabel, ProgramTest, SHIFT, ScanLane,
    ScanOperation, ScanProcedure, TAKEN, TesterCycle, VARIES, VectorSequence,
};
pub(crate) use self::waveforms::{
    FLOATING, HIGH, IDLE, LOW, PinLevel, SignalId, UNKNOWN, VARIABLE, Waveform, WaveformEvent, WaveformTable,
};
use crate::source::{Text, TextSpan};

pub(crate) struct TestProgram<'a> {
    /// The file that messages about the whole program name.
    pub(crate) file: &'a Text<'a>,
    /// By [`SignalId`].
    pub(crate) signals: Vec<ProgramSignal<'a>>,
    /// The tables that some cycle uses.
    pub(crate) tables: Vec<WaveformTable<'a>>,
    /// The names of all the tables that the file defines, used or not.
    pub(crate) table_names: Vec<&'a str>,
    pub(crate) chains: Vec<DeclaredChain<'a>>,
    pub(crate) vectors: VectorSequence<'a>,
    /// The signals that the file says are free-running fast clocks, which feed a clock controller on the chip.
    pub(crate) fast_clocks: Vec<SignalId>,
    /// Whether the file says that its patterns are for transition faults, and that their last shift is the launch.
    pub(crate) is_for_transitions: bool,
    pub(crate) launches_on_shift: bool,
    pub(crate) keywords: FormatKeywords,
    /// What the reader left of the file's budget. Unrolling repeated cycles spends more of it.
    pub(crate) budget: &'a ExpansionBudget,
}

/// What the file's format calls the things that messages must point the user to.
pub(crate) struct FormatKeywords {
    /// The block of a procedure that is repeated for each shift.
    pub(crate) shift: &'static str,
    /// The statement that gives the length of a chain.
    pub(crate) chain_length: &'static str,
}

pub(crate) struct ProgramSignal<'a> {
    pub(crate) name: &'a str,
    pub(crate) role: SignalRole,
    /// The level that the tester drives until a vector names it.
    pub(crate) default_level: Option<PinLevel>,
    pub(crate) declaration: TextSpan<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SignalRole {
    In,
    Out,
    InOut,
    /// A supply, or a signal that is no pin.
    Other,
}

/// What the file says of a scan chain. It only names the chain, whose cells are traced in the netlist.
#[derive(Clone)]
pub(crate) struct DeclaredChain<'a> {
    pub(crate) name: &'a str,
    pub(crate) length: Option<usize>,
    pub(crate) input: Option<SignalId>,
    pub(crate) output: Option<SignalId>,
}

impl<'a> TestProgram<'a> {
    pub(crate) fn table(&self, cycle: &TesterCycle) -> &WaveformTable<'a> {
        &self.tables[cycle.table as usize]
    }

    /// The waveforms of the signals that have one in a cycle.
    pub(crate) fn waveforms(&self, cycle: &TesterCycle) -> impl Iterator<Item = &Waveform> {
        self.table(cycle).waveforms_of(self.vectors.characters(cycle))
    }

    /// The table under which a lane takes its data in a shift.
    pub(crate) fn lane_table(&self, procedure: &ScanProcedure, lane: &ScanLane) -> &WaveformTable<'a> {
        let cycles = &procedure.phases[SHIFT];
        let taking = cycles.iter().find(|cycle| self.vectors.takes_data(cycle, lane.signal));
        self.table(taking.unwrap_or(&cycles[0]))
    }
}
