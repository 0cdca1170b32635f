//! Designs and their pattern sets: uploading them, finding them by name, and keeping them in memory.

mod bundle;
mod cache;
mod describe;
mod find;
mod loader;
mod upload;
mod versions;

pub(crate) use self::bundle::{Bundle, BundleSource};
pub(crate) use self::cache::Weighed;
pub(crate) use self::find::Catalogue;
pub(crate) use self::loader::{LoadedDesign, LoadedSet, Loader};
pub(crate) use self::upload::{DesignOptions, PatternSetOptions, Upload};
pub(crate) use self::versions::{list_names, nearest_by_folder, versions_named};
