//! The JSON Schemas of the value types that have their own serialization, and so cannot derive one.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use crate::brokerage::quantity::{Quantity, Symbol};
use crate::credit::model::entry_type::EntryType;
use crate::limits::TOKEN_CHARS_MAX;
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::{Money, Percent};
use crate::values::text::{Limited, Token};

macro_rules! schema {
    ($name:ident $(<$length:ident>)?, |$generator:pat_param| $schema:expr) => {
        impl $(<const $length: usize>)? JsonSchema for $name $(<$length>)? {
            fn inline_schema() -> bool {
                true
            }

            fn schema_name() -> Cow<'static, str> {
                [stringify!($name) $(, &$length.to_string())?].concat().into()
            }

            fn json_schema($generator: &mut SchemaGenerator) -> Schema {
                $schema
            }
        }
    };
}

pub fn one_of(values: impl IntoIterator<Item: ToString>) -> Schema {
    json_schema!({ "type": "string", "enum": values.into_iter().map(|it| it.to_string()).collect::<Vec<_>>() })
}

/// A decimal is a number in a reply, and a number or a string in a request.
fn decimal(generator: &SchemaGenerator, format: &str) -> Schema {
    if generator.contract().is_serialize() {
        json_schema!({ "type": "number", "format": format })
    } else {
        json_schema!({ "type": ["number", "string"], "format": format })
    }
}

schema!(Money, |generator| decimal(generator, "dollars"));
schema!(Percent, |generator| decimal(generator, "percent"));
schema!(Exact, |generator| decimal(generator, "decimal"));
schema!(Quantity, |generator| decimal(generator, "decimal"));
schema!(Timestamp, |_| json_schema!({ "type": "string", "format": "date-time" }));
schema!(Token, |_| json_schema!({ "type": "string", "minLength": 1, "maxLength": TOKEN_CHARS_MAX }));
schema!(Symbol, |_| json_schema!({ "type": "string", "minLength": 1 }));
schema!(Limited<CHARS_MAX>, |_| json_schema!({ "type": "string", "maxLength": CHARS_MAX }));
schema!(EntryType, |_| one_of(EntryType::ALL));
