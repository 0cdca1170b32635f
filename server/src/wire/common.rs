//! The parts that several messages have.

use faultline_proto::v1 as pb;
use prost_types::Timestamp;

use crate::error::Error;
use crate::schema::{DieIdentity, NamedFault, Problem, Rectangle};
use crate::time::Time;

pub(crate) fn convert_all<A: Into<B>, B>(items: Vec<A>) -> Vec<B> {
    items.into_iter().map(Into::into).collect()
}

pub(super) fn time_if_known(time: Time) -> Option<Timestamp> {
    time.is_known().then(|| time.into())
}

impl From<Problem> for pb::Problem {
    fn from(problem: Problem) -> Self {
        Self { file: problem.file, line: problem.line, cause: problem.cause, code: problem.code as i32 }
    }
}

impl From<Error> for pb::Problem {
    fn from(error: Error) -> Self {
        Problem::from(&error).into()
    }
}

impl From<DieIdentity> for pb::Die {
    fn from(die: DieIdentity) -> Self {
        Self { lot: die.lot, wafer: die.wafer, x: die.x, y: die.y, part: die.part }
    }
}

impl From<pb::Die> for DieIdentity {
    fn from(die: pb::Die) -> Self {
        Self { lot: die.lot, wafer: die.wafer, x: die.x, y: die.y, part: die.part }
    }
}

impl From<Rectangle> for pb::Rectangle {
    fn from(Rectangle { x0, y0, x1, y1 }: Rectangle) -> Self {
        Self { x0, y0, x1, y1 }
    }
}

impl From<NamedFault> for pb::Fault {
    fn from(fault: NamedFault) -> Self {
        Self { site: fault.site, kind: fault.kind, other: fault.other, places: Vec::new() }
    }
}

impl From<pb::Fault> for NamedFault {
    fn from(fault: pb::Fault) -> Self {
        Self { site: fault.site, kind: fault.kind, other: fault.other }
    }
}
