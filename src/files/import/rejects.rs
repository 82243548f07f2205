//! The rows that did not post, in a file that can be mended and imported.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use csv::StringRecord;
use serde_json::{Map, Value};

use super::header::Header;
use super::names::simplified;
use super::rows::Raw;
use crate::files::{guarded, unguarded};
use crate::values::decimal;
use crate::values::text::Token;

pub struct Rejects {
    pub path: PathBuf,
    header: Option<Header>,
    /// The file is created only when a row is rejected.
    file: Option<BufWriter<File>>,
}

impl Rejects {
    pub fn new(path: PathBuf, header: Option<Header>) -> Self {
        Self { path, header, file: None }
    }

    /// The row keeps its token, or gets the one it would have had, so that it posts once from whichever file.
    pub fn add(&mut self, raw: &Raw, token: Option<&Token>, reason: &str) -> Result<()> {
        let is_new = self.file.is_none();
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(BufWriter::new(
                File::create(&self.path).with_context(|| format!("cannot write {}", self.path.display()))?,
            )),
        };
        let (cells, header) = match (raw, &self.header) {
            (Raw::Cells(cells), Some(header)) => (cells, header),
            (Raw::Cells(_), None) => unreachable!("a table has a header"),
            (Raw::Json(text), _) => return Ok(writeln!(file, "{}", json_line(text, token, reason))?),
        };
        if is_new {
            // The byte-order mark makes a spreadsheet open the file as UTF-8.
            file.write_all("\u{feff}".as_bytes())?;
        }
        let delimiter = header.delimiter.unwrap_or(b',');
        let mut table = csv::WriterBuilder::new().delimiter(delimiter).flexible(true).from_writer(file);
        if is_new {
            table.write_record(table_row(header, &header.names, Some("token"), "error"))?;
        }
        table.write_record(table_row(header, cells, token.map(Token::as_str), reason))?;
        Ok(table.flush()?)
    }

    pub fn has_rows(&self) -> bool {
        self.file.is_some()
    }

    pub fn finish(self) -> Result<()> {
        Ok(self.file.map(|mut file| file.flush()).transpose().map(drop)?)
    }
}

fn json_line(text: &str, token: Option<&Token>, reason: &str) -> String {
    let Ok(mut object) = serde_json::from_str::<Map<String, Value>>(text) else {
        return text.replace('\n', " ");
    };
    if let Some(token) = token {
        object.retain(|name, _| name == "token" || simplified(name) != "token");
        object.insert("token".to_owned(), token.as_str().into());
    }
    object.insert("error".to_owned(), reason.into());
    Value::Object(object).to_string()
}

/// The reason comes first, since a rejected row may have any number of cells. The other cells keep their
/// order, since those of a row that a comma has split are not under their own columns.
fn table_row(header: &Header, cells: &StringRecord, token: Option<&str>, reason: &str) -> Vec<String> {
    let mut cells = Vec::from_iter(cells);
    let mut row = vec![reason];
    match (header.position("token"), token) {
        (Some(at), Some(token)) => {
            cells.resize(cells.len().max(at + 1), "");
            cells[at] = token;
        }
        (Some(_), None) => {}
        (None, token) => row.push(token.unwrap_or_default()),
    }
    let kept = cells.into_iter().enumerate().filter(|(at, _)| header.names.get(*at) != Some("error"));
    row.extend(kept.map(|(_, cell)| cell));
    let safe = |cell: &str| match decimal::parse(cell) {
        Some(_) => cell.to_owned(),
        None => guarded(unguarded(cell)).into_owned(),
    };
    row.into_iter().map(safe).collect()
}
