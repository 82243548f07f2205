//! Credit products: terms that are written once in the settings, with the field names of a request.

use serde::{Deserializer, de};
use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::NaiveDate;
use chrono_tz::Tz;
use serde::Deserialize;

use super::config::ConfigIn;
use super::usages;
use super::usages::UsageIn;
use crate::api::ApiError;
use crate::credit::commands::terms;
use crate::credit::model::cycle::Calendar;
use crate::credit::model::cycle::DUE_AT_NEXT_CLOSE;
pub use crate::settings::{Offer, Products};
use crate::values::money::{Money, Percent};
use crate::values::text::Token;

#[derive(Deserialize)]
struct ProductIn {
    token: Token,
    credit_limit: Option<Money>,
    usages: Vec<UsageIn>,
    apr_upper_limit: Option<Percent>,
    config: Option<ConfigIn>,
}

impl Offer {
    /// Whatever is given replaces what the offer had.
    pub fn amend(
        mut self,
        credit_limit: Option<Money>,
        usages: Option<Vec<UsageIn>>,
        apr_cap: Option<Percent>,
        config: Option<ConfigIn>,
    ) -> Result<Self, ApiError> {
        let config = config.unwrap_or_default();
        self.credit_limit = credit_limit.or(self.credit_limit);
        self.time_zone = config.time_zone.or(self.time_zone);
        self.cycle_day = config.billing_cycle_day.or(self.cycle_day);
        self.due_day = config.payment_due_day.or(self.due_day);
        self.card_level = config.card_level.or(self.card_level);
        self.terms.apr_cap = apr_cap.or(self.terms.apr_cap);
        let fees_in_config = config.fee_types();
        config.apply(&mut self.terms)?;
        usages::apply(usages.unwrap_or_default(), &fees_in_config, &mut self.terms)?;
        Ok(self)
    }
}

impl ProductIn {
    /// Checks the terms when the server starts, so that a mistake is found before an account is opened.
    fn offer(self) -> Result<Offer, ApiError> {
        let offer = Offer::default().amend(
            self.credit_limit,
            Some(self.usages),
            self.apr_upper_limit,
            self.config,
        )?;
        let calendar =
            Calendar::new(Tz::UTC, offer.cycle_day.unwrap_or(1), offer.due_day.unwrap_or(DUE_AT_NEXT_CLOSE))?;
        terms::first(calendar, &offer.terms, &calendar.first_cycle(NaiveDate::default()))?;
        Ok(offer)
    }
}

/// A request's unknown fields are ignored, but in a settings file they are misspellings.
impl<'de> Deserialize<'de> for Products {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut unknown = None;
        let products: Vec<ProductIn> =
            serde_ignored::deserialize(deserializer, |path| unknown = Some(path.to_string()))?;
        if let Some(path) = unknown {
            return Err(de::Error::custom(format!("unknown field `{}`", path.replace("?.", ""))));
        }
        let mut offers = BTreeMap::new();
        for product in products {
            let token = product.token.clone();
            let offer =
                product.offer().map_err(|error| de::Error::custom(format!("product {token}: {error}")))?;
            if offers.insert(token.clone(), offer).is_some() {
                return Err(de::Error::custom(format!("product {token} is defined twice")));
            }
        }
        Ok(Self(Arc::new(offers)))
    }
}
