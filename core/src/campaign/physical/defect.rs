//! A physical defect at its place.

use std::sync::Arc;

use super::kind::PhysicalKind;
use super::rule::Rule;
use crate::ids::SiteId;

/// A defect that follows no fault model.
#[derive(Clone, Debug)]
pub struct PhysicalDefect {
    /// What is wrong.
    pub kind: PhysicalKind,
    /// The site that names it: the defective one, or the driver of its net.
    pub site: SiteId,
    /// The second net of a bridge, at its driver.
    pub other: Option<SiteId>,
    /// The sites that a right diagnosis may name.
    pub places: Vec<SiteId>,
    pub(super) rule: Arc<dyn Rule>,
}

impl PhysicalDefect {
    /// A defect that the first of its places names.
    pub(super) fn new(kind: PhysicalKind, places: Vec<SiteId>, rule: impl Rule + 'static) -> PhysicalDefect {
        PhysicalDefect { kind, site: places[0], other: None, places, rule: Arc::new(rule) }
    }
}
