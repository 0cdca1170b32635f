//! The ways in which a file may be packed: gzip, bzip2, xz, and a zip archive of one file.

use std::io::Read;

use rawzip::{CompressionMethod, ZipArchive};

use crate::error::quote;
use crate::limits::XZ_WINDOW_BYTES;

/// The endings that packing adds to a file's name.
pub const PACKED_EXTENSIONS: [&str; 4] = [".gz", ".bz2", ".xz", ".zip"];

/// The members by which an Office or OpenDocument workbook is known.
const WORKBOOK_MEMBERS: [&str; 2] = ["[Content_Types].xml", "mimetype"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Packing {
    Gzip,
    Bzip2,
    Xz,
    Zip,
}

impl Packing {
    pub(crate) fn of(bytes: &[u8]) -> Option<Self> {
        match bytes {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // A block follows, or else the end of an empty file.
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, 0x72, ..] => {
                Some(Self::Bzip2)
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(Self::Zip),
            _ => None,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zip => "zip",
        }
    }

    /// The content, which is unpacked as it is read. Files that were packed apart and then joined read as one.
    pub(crate) fn reader<'a>(self, bytes: &'a [u8]) -> Result<Box<dyn Read + 'a>, String> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(bytes)),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(bytes)),
            Self::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(bytes, true, (XZ_WINDOW_BYTES >> 10) as u32)),
            Self::Zip => only_member(bytes)?,
        })
    }

    /// How many bytes of memory unpacking takes for each of the content's. The window of xz grows with it.
    pub(crate) fn bytes_per_byte(self) -> usize {
        if self == Self::Xz { 3 } else { 1 }
    }
}

fn only_member<'a>(bytes: &'a [u8]) -> Result<Box<dyn Read + 'a>, String> {
    let damaged = |error: rawzip::Error| format!("the zip archive is damaged or cut off ({error})");
    let archive = ZipArchive::from_slice(bytes).map_err(damaged)?;
    let mut only = None;
    let mut second = None;
    for member in archive.entries() {
        let member = member.map_err(damaged)?;
        let name = String::from_utf8_lossy(member.file_path().as_bytes());
        if WORKBOOK_MEMBERS.contains(&&*name) {
            return Err("the file is a spreadsheet workbook: save the sheet as CSV".to_owned());
        }
        // macOS adds files of its own.
        if member.is_dir() || name.starts_with("__MACOSX/") || name.ends_with(".DS_Store") {
            continue;
        }
        match only {
            None => only = Some((name, member)),
            Some(_) => second = second.or(Some(name)),
        }
    }
    let (name, member) = only.ok_or("the zip archive holds no file")?;
    if let Some(second) = second {
        return Err(format!(
            "the zip archive holds several files, such as {} and {}: unpack it",
            quote(&name),
            quote(&second)
        ));
    }
    if member.flags().is_encrypted() {
        return Err("the zip archive has a password: unpack it".to_owned());
    }
    let entry = archive.get_entry(member.wayfinder()).map_err(damaged)?;
    let (start, end) = entry.compressed_data_range();
    let packed = &bytes[start as usize..end as usize];
    let content: Box<dyn Read> = match member.compression_method() {
        CompressionMethod::STORE => Box::new(packed),
        CompressionMethod::DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(packed)),
        CompressionMethod::BZIP2 => Packing::Bzip2.reader(packed)?,
        _ => return Err("the zip archive is packed by another method than deflate or bzip2: unpack it".to_owned()),
    };
    Ok(Box::new(entry.verifying_reader(content)))
}
