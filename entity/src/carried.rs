//! The column types that the store's driver can carry: 64-bit integers, text and bytes, each of which may be NULL.
//!
//! The driver binds and reads only these, so a column of any other type does not compile.

use sea_orm::ModelTrait;
use sea_orm::sea_query::{Nullable, ValueType};

/// A value on its way to the database. A NULL keeps its type, because PostgreSQL needs one for every parameter.
#[derive(Clone, PartialEq)]
pub enum Cell {
    Integer(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

pub(crate) mod sealed {
    pub trait Sealed {}
}

#[diagnostic::on_unimplemented(
    message = "the database driver cannot carry `{Self}`",
    note = "use `i64`, `String`, `Vec<u8>`, a type from `enums` or `names`, or an `Option` of one of them"
)]
pub trait Carried: ValueType + sealed::Sealed {
    /// The NULL of a column of this type.
    const NULL: Cell;
    /// What a NULL is read as, if this type can hold one.
    const FROM_NULL: Option<Self> = None;

    fn into_cell(self) -> Cell;
}

/// A row whose columns are all [`Carried`]. The `table!` macro implements it.
pub trait CarriedRow: ModelTrait + Default + sealed::Sealed {
    /// Appends the row's values in the order of its columns.
    fn append_to(self, cells: &mut Vec<Cell>);
}

impl<T: Carried> From<T> for Cell {
    fn from(value: T) -> Self {
        value.into_cell()
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(Some(text.to_owned()))
    }
}

impl sealed::Sealed for i64 {}

impl Carried for i64 {
    const NULL: Cell = Cell::Integer(None);

    fn into_cell(self) -> Cell {
        Cell::Integer(Some(self))
    }
}

impl sealed::Sealed for Vec<u8> {}

impl Carried for Vec<u8> {
    const NULL: Cell = Cell::Bytes(None);

    fn into_cell(self) -> Cell {
        Cell::Bytes(Some(self))
    }
}

impl<T: Carried + Nullable> sealed::Sealed for Option<T> {}

impl<T: Carried + Nullable> Carried for Option<T> {
    const NULL: Cell = T::NULL;
    const FROM_NULL: Option<Self> = Some(None);

    fn into_cell(self) -> Cell {
        self.map_or(T::NULL, T::into_cell)
    }
}

/// Carries each of the types as the text that the closure gives.
macro_rules! as_text {
    (|$value:ident| $text:expr, $($name:ty),+) => {$(
        impl $crate::carried::sealed::Sealed for $name {}

        impl $crate::Carried for $name {
            const NULL: $crate::Cell = $crate::Cell::Text(None);

            fn into_cell(self) -> $crate::Cell {
                let $value = self;
                $crate::Cell::Text(Some($text))
            }
        }
    )+};
}
pub(crate) use as_text;

as_text!(|text| text, String);

/// Declares a sea-orm `Model` exactly as it is written, and requires each of its fields to be [`Carried`].
macro_rules! table {
    (@carry $(#[$outer:meta])* pub struct $model:ident { $($(#[$inner:meta])* pub $field:ident: $type:ty,)+ }) => {
        impl $crate::carried::sealed::Sealed for $model {}

        impl $crate::CarriedRow for $model {
            fn append_to(self, cells: &mut Vec<$crate::Cell>) {
                $(cells.push(<$type as $crate::Carried>::into_cell(self.$field));)+
            }
        }
    };
    // The derive gets the tokens unparsed, because it looks into the fields' types.
    ($($model:tt)+) => {
        $($model)+
        $crate::table!(@carry $($model)+);
    };
}
pub(crate) use table;
