//! What a statement gives back, read by position.

use entity::{Carried, CarriedRow};
use sea_orm::sea_query::ValueType;
use sea_orm::{EntityTrait, IdenStatic, Iterable, ModelTrait, Value};

use crate::store::{Result, StoreError};

/// SQLite's NULL has no type, so every NULL that is read is given as this value.
pub(super) const NULL: Value = Value::BigInt(None);

type ColumnOf<M> = <<M as ModelTrait>::Entity as EntityTrait>::Column;

#[derive(Default)]
pub struct Found {
    /// The values of all rows, end to end.
    pub(super) values: Vec<Value>,
    pub(super) width: usize,
    /// How many rows an update or a deletion affected.
    pub changed: u64,
}

/// The columns of a row that are yet to be read.
pub struct Row<'a>(std::slice::IterMut<'a, Value>);

impl Found {
    pub fn read<'a, T>(&'a mut self, mut read: impl FnMut(&mut Row<'a>) -> Result<T>) -> Result<Vec<T>> {
        let rows = self.values.chunks_mut(self.width.max(1));
        let mut items = Vec::with_capacity(rows.len());
        for row in rows {
            items.push(read(&mut Row(row.iter_mut()))?);
        }
        Ok(items)
    }

    /// Adds the rows of another run of the same statement.
    pub fn append(&mut self, mut other: Self) {
        self.width = self.width.max(other.width);
        self.values.append(&mut other.values);
    }

    /// Reads the row of a statement that always gives exactly one.
    pub fn only<'a, T>(&'a mut self, read: impl FnMut(&mut Row<'a>) -> Result<T>) -> Result<T> {
        self.read(read)?.pop().ok_or(StoreError::Missing)
    }
}

impl Row<'_> {
    pub fn take<T: Carried>(&mut self) -> Result<T> {
        let taken = match self.value()? {
            Value::BigInt(None) => T::FROM_NULL,
            value => <T as ValueType>::try_from(value).ok(),
        };
        taken.ok_or_else(|| StoreError::Corrupt(format!("no {}", T::type_name())))
    }

    pub fn model<M: CarriedRow>(&mut self) -> Result<M> {
        self.part_of_model(ColumnOf::<M>::iter())
    }

    /// Reads only these columns of a model, and leaves the others at their defaults.
    pub fn part_of_model<M: CarriedRow>(
        &mut self,
        columns: impl IntoIterator<Item = ColumnOf<M>>,
    ) -> Result<M> {
        let mut model = M::default();
        for column in columns {
            match self.value()? {
                Value::BigInt(None) => {}
                value => model.try_set(column, value).map_err(|error| {
                    StoreError::Corrupt(format!("the column {}: {error}", column.as_str()))
                })?,
            }
        }
        Ok(model)
    }

    fn value(&mut self) -> Result<Value> {
        let value = self.0.next().ok_or_else(|| StoreError::Corrupt("a row that is too short".to_owned()))?;
        Ok(std::mem::replace(value, NULL))
    }
}
