//! What the store holds: the records, and the lookups that are derived from them.
//!
//! These types are the disk format, and also what every layer below the transports works with. They are apart from
//! the API's messages, so that either can change without the other; `wire` converts between the two.
//!
//! A record is a protobuf message, so it can gain fields. The numbers of tables, fields and variants are on users'
//! disks, and never change. To store a new kind of record or add a lookup, see `tables` and `lookups`. Backups,
//! compaction, salvage and the deletion of a design then cover it with no more code.

mod common;
mod design;
mod diagnosis;
mod fact;
mod history;
mod log;
mod lookups;
mod report;
mod session;
mod summary;
mod tables;

pub(crate) use self::common::{DieIdentity, NamedFault, Problem, Rectangle};
pub(crate) use self::design::{
    CellModelSummary, DelaySummary, Deletion, FileRole, LayoutSummary, NetlistSummary, PatternCheck, PortList,
    StoredDesign, StoredMismatch, StoredPatternSet, UploadedFile,
};
pub(crate) use self::diagnosis::{
    Alias, DiagnosisOptions, DiagnosisStatus, DieList, JobResult, QueuedJob, Refinement, StoredDiagnosis, StoredVerdict,
};
pub(crate) use self::fact::{CountedDefect, DieFact, NAMES_PER_SUSPECT, PackedDefect, counted_defects};
pub(crate) use self::history::{DiagnosisOfLog, DieTest, TestTime};
pub(crate) use self::log::{Log, LogFile, LogKeys, StoredLog, StoredLogOptions, TestMoment, TestOutcome};
pub(crate) use self::lookups::{entries_of, logs_digest};
pub(crate) use self::report::{
    FailureCounts, FailureList, PinFailures, Report, ReportedCell, ReportedDefect, ReportedDelay, ReportedLocation,
    ReportedMultiplet, ReportedRank, ReportedSuspect,
};
pub(crate) use self::session::{
    PatternChunk, PatternReason, Planning, ReportedCandidate, RoundRequest, Session, SessionOptions, SessionState,
    Standing, StoredRound, StoredSession, TesterAnswer,
};
pub(crate) use self::summary::{DiagnosisSummary, tag_digests};
pub(crate) use self::tables::{Entries, FIRST_LOOKUP, INDEX_VERSION, Lookup, Record, StoreTable};
