//! Simulation, diagnosis and pattern generation for scan tests.
//!
//! Data goes one way: a [`Netlist`] and its [`PatternSet`] are built once, each die's [`FailLog`] joins them as
//! [`Evidence`], and [`diagnose()`] turns that into a [`Diagnosis`]. This crate reads no file and prints nothing.

pub mod adaptive;
mod atpg;
mod auto;
mod budget;
pub mod campaign;
mod cancel;
mod cells;
mod cuts;
mod defects;
mod delays;
mod derived;
mod diagnose;
mod diagnosis;
mod die;
mod evidence;
mod ids;
mod layout;
mod locate;
mod logic;
mod mechanism;
mod methods;
mod netlist;
mod options;
mod patterns;
mod replay;
mod sat;
mod scan;
mod sharpen;
mod sim;
mod slack;
mod stimulus;
mod symptoms;
mod table;
#[cfg(test)]
mod testing;
mod verdict;
pub mod volume;

pub use atpg::{AtpgError, AtpgOptions, FaultStatus, Launch, TestSet, count_detections, detects, generate_tests};
pub use cancel::{Cancel, Cancelled};
pub use cells::{
    CellDefects, CellInstance, CellTest, CellType, CircuitError, CircuitNode, DefectBehaviour, DefectSource,
    DefectTable, InternalDefect, ListedDefect, NodeRole, PinLevel, Response, TestedPin, Transistor, TransistorCircuit,
};
pub use defects::{Family, Fault, FaultError, Kind, Neighbours};
pub use delays::{CellArc, Delays, DelaysBuilder, ExtraDelay, RiseFall, SideInput};
pub use diagnose::diagnose;
pub use diagnosis::{
    AssumedCut, CellBehaviour, CellSuspect, Counts, Defect, Diagnosis, LoggedFailure, Multiplet, Ranked, Status,
    SuspectDetail,
};
pub use evidence::{Evidence, FailLog, Failure, TesterVerdict};
pub use ids::{CodecSignalId, DomainId, InputId, InstanceId, NetId, NodeId, OutputId, PointId, RegisterId, SiteId};
pub use layout::{
    ChipLayout, ChipLayoutBuilder, DrawnShape, Joint, Layer, LayerId, LayerKind, LayerRect, Location, MeanWeights,
    Neighbour, NetWiring, Open, Owner, PlacedVia, Rect, Spot, ViaId, ViaType, Wire, Xy,
};
pub use logic::Bit;
#[doc(hidden)]
pub use logic::Lanes;
pub use mechanism::Mechanism;
pub use methods::sensitize::{Sensitization, sensitize};
pub use netlist::{
    InstanceNames, Loop, Netlist, NetlistBuilder, Op, Place, Register, RegisterClock, Renumbering, Site,
    good_machine_sweep,
};
pub use options::{Method, Options, UnknownMethod};
pub use patterns::{Check, Mismatch, PatternSet, PatternSetBuilder, TooLarge};
pub use replay::inject_by_replay;
pub use scan::{
    Chain, LoadMap, Pin, Point, ScanCell, ScanLayout, ScanPin, ScannedTwice, ShiftLink, UnloadBit, UnloadSource,
    UnloadTerm,
};
pub use sharpen::{ServedDie, SharpenOptions, Sharpened, SharpenedDie, Sharpness, sharpen, sharpen_as_published};
pub use sim::inject;
pub use stimulus::{
    DomainSet, Drive, Frame, GeneratedPattern, Pattern, Pulse, Template, TesterEvent, TesterScript, Timing,
};
pub use verdict::DieVerdict;

/// Changes whenever the same evidence and options could give another [`Diagnosis`].
pub const ENGINE_VERSION: u32 = 4;
