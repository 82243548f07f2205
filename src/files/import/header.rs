//! The header of a table, which is a CSV file or a sheet.

use anyhow::{Result, anyhow};
use csv::StringRecord;
use serde_json::{Map, Value};

use super::columns::{Column, Subject};
use super::names::{Format, Names, Reading};
use crate::files::unguarded;

#[derive(Clone)]
pub struct Header {
    pub subject: Subject,
    /// A sheet has none.
    pub delimiter: Option<u8>,
    pub names: StringRecord,
    /// For each name, the column that it stands for, if any.
    pub columns: Vec<Option<Column>>,
}

/// How surely a row is a header. The surer comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    /// It has two of the main columns under their own names.
    Proper,
    /// It has two columns only by other names, which a title such as `Date,…,Currency,…` may have too.
    Aliased,
}

impl Likeness {
    pub fn of(cells: &StringRecord, names: &Names) -> Option<Self> {
        if cells.iter().filter(|name| names.is_main(name)).count() >= 2 {
            Some(Self::Proper)
        } else {
            (cells.iter().filter(|name| names.is_read(name)).count() >= 2).then_some(Self::Aliased)
        }
    }
}

pub fn is_blank(cell: &str) -> bool {
    cell.trim_matches([' ', '\t', '\u{a0}', '\u{1a}']).is_empty()
}

impl Header {
    /// Gives the header and the names in it that are ignored, or fails on a name that must not be.
    pub fn read(
        cells: StringRecord,
        delimiter: Option<u8>,
        names: &mut Names,
    ) -> Result<(Self, Vec<String>)> {
        let Reading { columns, ignored } =
            names.read(&Vec::from_iter(&cells), Format::Table).map_err(|it| {
                anyhow!(
                    "the column {:?} {}; rename it, or pass --ignore {:?}",
                    it.field,
                    it.message,
                    it.field
                )
            })?;
        Ok((Self { subject: names.subject, delimiter, names: cells, columns }, ignored))
    }

    pub fn not_found(subject: Subject) -> anyhow::Error {
        anyhow!("no header was found; the columns are {}", subject.main_columns().join(", "))
    }

    pub fn column(&self, index: usize) -> Option<Column> {
        self.columns.get(index).copied().flatten()
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.is_some_and(|it| it.name == name))
    }

    /// The number of columns, without the unnamed ones at the end.
    pub fn width(&self) -> usize {
        self.names.len() - self.names.iter().rev().take_while(|name| name.trim().is_empty()).count()
    }

    /// Blank rows are no data, and neither is the header where it is repeated.
    pub fn is_data(&self, cells: &StringRecord) -> bool {
        !cells.iter().all(is_blank) && *cells != self.names
    }

    pub fn has_values_beyond(&self, cells: &StringRecord) -> bool {
        cells.iter().skip(self.width()).any(|cell| !cell.trim().is_empty())
    }

    /// The cells that are read and not empty, by column.
    pub fn fields(&self, cells: &StringRecord) -> Map<String, Value> {
        let named = self.columns.iter().zip(cells).filter_map(|(column, cell)| Some(((*column)?, cell)));
        named
            .map(|(column, cell)| (column, unguarded(cell.trim())))
            .filter(|(_, cell)| !cell.is_empty())
            .map(|(column, cell)| (column.name.to_owned(), cell.into()))
            .collect()
    }
}
