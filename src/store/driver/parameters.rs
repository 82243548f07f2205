//! The values that are bound to a statement.

use entity::Cell;
use sea_orm::{Value, Values};

use crate::store::{Result, StoreError};

#[derive(Clone)]
pub enum Parameters {
    /// There are none. PostgreSQL does not prepare the text, which may therefore hold several statements.
    Unprepared,
    /// The statement runs once, with these values.
    Once(Vec<Cell>),
    /// The same, for a text that changes with their number, which PostgreSQL therefore does not keep prepared.
    Listed(Vec<Cell>),
    /// Rows of this width, end to end. SQLite runs the statement for each, and PostgreSQL gets each column as an array.
    Rows(usize, Vec<Cell>),
    /// Rows of this width, end to end, which PostgreSQL gets in the binary format of `COPY`.
    Copied(usize, Vec<Cell>),
}

impl Parameters {
    /// Takes the values of a statement that sea-orm built. Its builders accept a value of any type in a
    /// condition, so these are the only values that the compiler cannot check.
    pub fn of_built(values: Option<Values>) -> Result<Self> {
        let values = values.map(|Values(values)| values).unwrap_or_default();
        values.into_iter().map(cell).collect::<Result<_>>().map(Self::Once)
    }
}

fn cell(value: Value) -> Result<Cell> {
    Ok(match value {
        Value::BigInt(number) => Cell::Integer(number),
        Value::String(text) => Cell::Text(text),
        Value::Bytes(bytes) => Cell::Bytes(bytes),
        Value::Int(number) => Cell::Integer(number.map(i64::from)),
        // sea-orm gives limits and offsets this type.
        Value::BigUnsigned(count) => Cell::Integer(count.map(|count| count.try_into().unwrap_or(i64::MAX))),
        other => return Err(StoreError::Unsupported(format!("{other:?}"))),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_condition_on_a_type_that_no_column_has_is_an_error() {
        let built = Parameters::of_built(Some(Values(vec![1_i64.into(), true.into()])));
        assert!(matches!(built, Err(StoreError::Unsupported(_))));
    }
}
