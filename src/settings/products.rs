//! Credit products: terms that are written once in the settings, and that a new account takes by name.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono_tz::Tz;

use crate::credit::commands::terms::TermsChange;
use crate::credit::model::account::CardLevel;
use crate::values::money::Money;
use crate::values::text::Token;

/// The products by their tokens. A product is written like the body of a request to open an account, so the
/// module that reads those bodies, `api::marqeta::products`, implements `Deserialize` for this type.
#[derive(Clone, Default)]
pub struct Products(pub Arc<BTreeMap<Token, Offer>>);

/// The terms that a product, or a request, gives to a new account.
#[derive(Clone, Default)]
pub struct Offer {
    pub credit_limit: Option<Money>,
    pub time_zone: Option<Tz>,
    pub cycle_day: Option<u32>,
    pub due_day: Option<u32>,
    pub card_level: Option<CardLevel>,
    pub terms: TermsChange,
}

impl Products {
    pub fn offer(&self, token: &Token) -> Option<Offer> {
        self.0.get(token).cloned()
    }
}
