//! Opens a file for import, as text or as a workbook, and refuses one that is not safe to begin.

use std::io::{Read, Seek};

use anyhow::{Result, bail, ensure};
use encoding_rs::Encoding;

use super::decode::{self, Survey};
use super::names::Names;
use super::rows::{Malformed, Rows};
use super::workbook::Workbook;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";

pub enum Source<F: Read + Seek> {
    Text(F, Survey),
    Workbook(Box<Workbook<F>>),
}

impl<F: Read + Seek> Source<F> {
    pub fn open(
        mut file: F,
        names: &Names,
        encoding: Option<&'static Encoding>,
        sheet: Option<&str>,
    ) -> Result<Self> {
        let mut start = Vec::new();
        (&mut file).take(ZIP_SIGNATURE.len() as u64).read_to_end(&mut start)?;
        file.rewind()?;
        if start == ZIP_SIGNATURE {
            return Ok(Self::Workbook(Box::new(Workbook::open(file, names, sheet)?)));
        }
        ensure!(sheet.is_none(), "--sheet is for an .xlsx workbook, and this is not one");
        let survey = decode::survey(&mut file, encoding)?;
        if !survey.ends_cleanly {
            check_end(Rows::of_text(decode::decoded(&mut file, survey.encoding), names.clone())?)?;
            file.rewind()?;
        }
        Ok(Self::Text(file, survey))
    }

    /// A hash of the contents, from which a row without a token gets one.
    pub fn digest(&self) -> [u8; 32] {
        match self {
            Self::Text(_, survey) => survey.digest,
            Self::Workbook(workbook) => workbook.digest,
        }
    }

    pub fn rows(&mut self, names: Names) -> Result<Rows<'_>> {
        match self {
            Self::Text(file, survey) => Rows::of_text(decode::decoded(file, survey.encoding), names),
            Self::Workbook(workbook) => workbook.rows(names),
        }
    }
}

/// The whole of a file has another digest than a part of it, so rows without tokens would post once from each.
fn check_end(rows: Rows) -> Result<()> {
    let mut lacks_tokens = false;
    for row in rows {
        let row = match row {
            Ok(row) => row,
            Err(error) if lacks_tokens => return Err(error),
            Err(_) => break,
        };
        match row.fields {
            Ok(fields) => lacks_tokens |= !fields.contains_key("token"),
            Err(Malformed::CutShort(fault)) if lacks_tokens => bail!(
                "line {} {fault}. Nothing was posted, since the rows without a token would post again from \
                 the whole file",
                row.line
            ),
            Err(_) => {}
        }
    }
    Ok(())
}
