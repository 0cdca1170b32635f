//! Who may call what. An RPC or a route with no row here is refused to everyone, and fails a test.

use crate::caller::Role::{self, Admin, Read, Submit};

/// What a caller needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// Nothing. Such calls are outside the limits of rate and streams, too.
    Nothing,
    /// Any valid token. The answer tells nothing about any design.
    Token,
    /// The role, for the design that the request names. The handler checks the design.
    ForDesign(Role),
    /// The role. The handler leaves out the designs that the token does not cover.
    Filtered(Role),
    /// The role, on a token that is not limited to some designs.
    ForAll(Role),
}
use Need::{Filtered, ForAll, ForDesign, Nothing, Token};

impl Need {
    pub(crate) fn role(self) -> Option<Role> {
        match self {
            Nothing | Token => None,
            ForDesign(role) | Filtered(role) | ForAll(role) => Some(role),
        }
    }
}

/// Each RPC by its full name, and each route by its HTTP method and its path, where `{name}` is any one segment.
pub(crate) const RULES: &[(&str, Need)] = &[
    ("grpc.health.v1.Health/Check", Nothing),
    ("grpc.health.v1.Health/Watch", Nothing),
    ("grpc.reflection.v1.ServerReflection/ServerReflectionInfo", Token),
    ("grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", Token),
    //
    ("faultline.v1.AdminService/GetServerInfo", Token),
    ("faultline.v1.AdminService/Backup", ForAll(Admin)),
    ("faultline.v1.AdminService/Compact", ForAll(Admin)),
    //
    ("faultline.v1.AnalysisService/RunCampaign", ForDesign(Submit)),
    ("faultline.v1.AnalysisService/Sensitize", ForDesign(Submit)),
    //
    ("faultline.v1.DesignService/UploadDesign", ForDesign(Admin)),
    ("faultline.v1.DesignService/GetDesign", ForDesign(Read)),
    ("faultline.v1.DesignService/ListDesigns", Filtered(Read)),
    ("faultline.v1.DesignService/DeleteDesign", ForDesign(Admin)),
    ("faultline.v1.DesignService/UploadPatternSet", ForDesign(Admin)),
    ("faultline.v1.DesignService/GetPatternSet", ForDesign(Read)),
    ("faultline.v1.DesignService/ListPatternSets", ForDesign(Read)),
    ("faultline.v1.DesignService/DeletePatternSet", ForDesign(Admin)),
    ("faultline.v1.DesignService/Inject", ForDesign(Read)),
    //
    ("faultline.v1.PatternService/GenerateTests", ForDesign(Submit)),
    ("faultline.v1.PatternService/Sharpen", ForDesign(Submit)),
    //
    ("faultline.v1.DiagnosisService/Diagnose", ForDesign(Submit)),
    ("faultline.v1.DiagnosisService/GetDiagnosis", ForDesign(Read)),
    ("faultline.v1.DiagnosisService/ListDiagnoses", Filtered(Read)),
    ("faultline.v1.DiagnosisService/WatchDiagnosis", ForDesign(Read)),
    ("faultline.v1.DiagnosisService/WatchDiagnoses", Filtered(Read)),
    ("faultline.v1.DiagnosisService/CancelDiagnosis", ForDesign(Submit)),
    ("faultline.v1.DiagnosisService/DeleteDiagnosis", ForDesign(Admin)),
    ("faultline.v1.DiagnosisService/DownloadLog", ForDesign(Read)),
    //
    ("faultline.v1.SessionService/StartSession", ForDesign(Submit)),
    ("faultline.v1.SessionService/RunSession", ForDesign(Submit)),
    ("faultline.v1.SessionService/FetchPatterns", ForDesign(Submit)),
    ("faultline.v1.SessionService/AnswerRound", ForDesign(Submit)),
    ("faultline.v1.SessionService/GetSession", ForDesign(Read)),
    ("faultline.v1.SessionService/ListSessions", Filtered(Read)),
    ("faultline.v1.SessionService/ResumeSession", ForDesign(Submit)),
    ("faultline.v1.SessionService/CancelSession", ForDesign(Submit)),
    ("faultline.v1.SessionService/DeleteSession", ForDesign(Admin)),
    //
    ("faultline.v1.YieldService/GetPareto", Filtered(Read)),
    ("faultline.v1.YieldService/FindSystematic", Filtered(Read)),
    ("faultline.v1.YieldService/GetWaferMaps", Filtered(Read)),
    ("faultline.v1.YieldService/GetTrend", Filtered(Read)),
    ("faultline.v1.YieldService/PickLabDies", Filtered(Read)),
    ("faultline.v1.YieldService/ListDies", Filtered(Read)),
    ("faultline.v1.YieldService/GetIntake", Filtered(Read)),
    ("faultline.v1.YieldService/GetSchematic", ForDesign(Read)),
    ("faultline.v1.YieldService/GetLayout", ForDesign(Read)),
    ("faultline.v1.YieldService/ExportDies", Filtered(Read)),
    //
    ("GET /", Nothing),
    ("GET /assets/{name}", Nothing),
    ("GET /api/v1/yield/pareto", Filtered(Read)),
    ("GET /api/v1/yield/systematic", Filtered(Read)),
    ("GET /api/v1/yield/wafer-maps", Filtered(Read)),
    ("GET /api/v1/yield/trend", Filtered(Read)),
    ("GET /api/v1/yield/lab", Filtered(Read)),
    ("GET /api/v1/yield/dies", Filtered(Read)),
    ("GET /api/v1/yield/intake", Filtered(Read)),
    ("GET /api/v1/yield/schematic", ForDesign(Read)),
    ("GET /api/v1/yield/layout", ForDesign(Read)),
    ("GET /api/v1/yield/export", Filtered(Read)),
    ("GET /api/v1/designs", Filtered(Read)),
    ("GET /api/v1/diagnoses/{id}", ForDesign(Read)),
    ("POST /api/v1/designs", ForDesign(Admin)),
    ("POST /api/v1/designs/{design}/pattern-sets", ForDesign(Admin)),
    ("POST /api/v1/designs/{design}/logs", ForDesign(Submit)),
    //
    ("GET /healthz", Nothing),
    ("GET /readyz", Nothing),
    ("GET /metrics", ForAll(Read)),
];

/// The row for a request.
pub(crate) fn find(method: &http::Method, path: &str) -> Option<(&'static str, Need)> {
    let method = if method == http::Method::HEAD { "GET" } else { method.as_str() };
    let matching = RULES.iter().copied().filter(|(name, _)| match name.split_once(' ') {
        Some((verb, pattern)) => verb == method && matches_path(pattern, path),
        None => method == "POST" && path.strip_prefix('/') == Some(name),
    });
    // As in the router, a literal segment beats a placeholder, and an earlier segment decides before a later one.
    matching.min_by_key(|(name, _)| name.split('/').map(is_placeholder).collect::<Vec<_>>())
}

/// Whether a row's name is that of an RPC, and not of a route.
pub(crate) fn is_rpc(name: &str) -> bool {
    !name.contains(' ')
}

fn matches_path(pattern: &str, path: &str) -> bool {
    let mut segments = path.split('/');
    for expected in pattern.split('/') {
        let Some(segment) = segments.next() else { return false };
        let matches = if is_placeholder(expected) { !segment.is_empty() } else { segment == expected };
        if !matches {
            return false;
        }
    }
    segments.next().is_none()
}

fn is_placeholder(segment: &str) -> bool {
    segment.starts_with('{')
}
