//! The choices that a caller has.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::cells::CellDefects;
use crate::defects::Neighbours;
use crate::delays::Delays;
use crate::layout::ChipLayout;

/// A way to diagnose.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Finds the number and the kinds of the defects itself.
    #[default]
    Auto,
    /// Ranks single faults by weighted observations, which suits compactors (Ye, Hu and Li).
    Weighted,
    /// Lists the single faults that score best at some observation (Pomeranz).
    Obo,
    /// Lists all the smallest sets of sites that fit with any values (Kang, Seth and Mehta).
    Sat,
    /// Picks two stuck-at faults greedily, and ranks the runners-up in groups (Li, Wu and Liang).
    Dsie,
}

impl Method {
    /// Every method.
    pub const ALL: &[Method] = &[Method::Auto, Method::Sat, Method::Weighted, Method::Obo, Method::Dsie];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Method::Auto => "auto",
            Method::Weighted => "weighted",
            Method::Obo => "obo",
            Method::Sat => "sat",
            Method::Dsie => "dsie",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// A name that no [`Method`] has.
#[derive(Clone, Debug, thiserror::Error)]
#[error("`{0}` is not a method; the methods are {names}", names = method_names())]
pub struct UnknownMethod(String);

fn method_names() -> String {
    Method::ALL.iter().map(|method| method.name()).collect::<Vec<_>>().join(", ")
}

impl FromStr for Method {
    type Err = UnknownMethod;

    fn from_str(name: &str) -> Result<Method, UnknownMethod> {
        let found = Method::ALL.iter().find(|method| method.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| UnknownMethod(name.into()))
    }
}

/// How to diagnose a die.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The method.
    pub method: Method,
    /// The work after which the best answer so far is returned, in gate evaluations or their like. Listing its
    /// suspects may take half as much again, and replaying a broken shift as much again.
    /// One core does about 50 million a second. It counts no time, so the answer does not depend on the machine.
    pub budget: u64,
    /// The most multiplets to list.
    pub max_multiplets: usize,
    /// The nets that can be bridged. Without it, any two can.
    pub neighbours: Option<Arc<Neighbours>>,
    /// Where the cells and wires lie. With it, only wires that face each other are bridged, and suspects have places.
    pub layout: Option<Arc<ChipLayout>>,
    /// What the defects inside the design's cells do. With it, `auto` names them.
    pub cells: Option<Arc<CellDefects>>,
    /// The design's delays. With them, `auto` ranks the suspects of a late transition by slack, which may take as
    /// much work again.
    pub delays: Option<Arc<Delays>>,
    /// The time from launch to capture at speed, in nanoseconds. Without it, the longest path of `delays` is taken.
    pub clock_period: Option<f64>,
    /// For the benchmark of what the other kinds cost: `auto` looks for stuck-at and transition faults alone.
    #[doc(hidden)]
    pub plain_only: bool,
    /// For telling versions of the patterns apart: `auto` weighs no mechanism beyond the fault models.
    #[doc(hidden)]
    pub faults_only: bool,
}

impl Default for Options {
    fn default() -> Self {
        Options {
            method: Method::Auto,
            budget: 200_000_000,
            max_multiplets: 10,
            neighbours: None,
            layout: None,
            cells: None,
            delays: None,
            clock_period: None,
            plain_only: false,
            faults_only: false,
        }
    }
}
