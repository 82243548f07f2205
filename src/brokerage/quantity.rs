//! Shares and their prices, each held in billionths, and ticker symbols.

use std::fmt;
use std::str::FromStr;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use serde_with::DeserializeFromStr;

use crate::limits::QUANTITY_MAX;
use crate::values::decimal;
use crate::values::decimal::Exact;
use crate::values::money::Money;

const PLACES: u32 = 9;
const ONE: i64 = 10_i64.pow(PLACES);
const SYMBOL_CHARS_MAX: usize = 21;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "Exact", into = "Exact")]
pub struct Quantity(pub i64);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, DeserializeFromStr)]
pub struct Symbol(String);

impl Quantity {
    pub const MAX: Self = Self(QUANTITY_MAX * ONE);

    /// Whether this many shares at `price` are worth more than `limit`, before any rounding.
    pub fn is_worth_more(self, price: Self, limit: Money) -> bool {
        i128::from(self.0) * i128::from(price.0) > i128::from(limit.cents()) * i128::from(ONE * ONE / 100)
    }

    /// The value of this many shares, rounded up so that no sliver counts as nothing. Bound it first with
    /// [`Self::is_worth_more`], or it may overflow.
    pub fn value_rounded_up(self, price: Self) -> Money {
        let cent = i128::from(ONE * ONE / 100);
        Money::from_ratio((i128::from(self.0) * i128::from(price.0) + cent - 1) / cent, 1)
    }
}

impl TryFrom<Exact> for Quantity {
    type Error = String;

    fn try_from(Exact(value): Exact) -> Result<Self, String> {
        let billionths = decimal::scaled(value, PLACES)
            .and_then(|it| i64::try_from(it).ok())
            .filter(|it| (0..=Self::MAX.0).contains(it));
        billionths
            .map(Self)
            .ok_or_else(|| format!("must be from 0 to {QUANTITY_MAX}, with at most {PLACES} decimals"))
    }
}

impl From<Quantity> for Exact {
    fn from(quantity: Quantity) -> Self {
        Self(Decimal::new(quantity.0, PLACES).normalize())
    }
}

impl FromStr for Symbol {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"./-".contains(&byte));
        let symbol = (is_plain && (1..=SYMBOL_CHARS_MAX).contains(&text.len()))
            .then(|| Self(text.to_ascii_uppercase()));
        symbol.ok_or_else(|| {
            format!("must be 1 to {SYMBOL_CHARS_MAX} letters, digits, dots, slashes or hyphens")
        })
    }
}

impl fmt::Display for Symbol {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}
