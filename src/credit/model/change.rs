//! What an update did to an account.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::account::{Account, Labels, Profile};
use super::terms::Terms;
use crate::values::money::Money;
use crate::values::text::Token;

#[skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub before: Changeable,
    pub after: Changeable,
    /// The id of the API key whose request made the change.
    pub created_by: Option<Token>,
}

/// All of an account that an update can change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Changeable {
    pub credit_limit: Money,
    pub labels: Labels,
    pub terms: Arc<Terms>,
}

impl Changeable {
    pub fn of(account: &Account) -> Self {
        Self {
            credit_limit: account.credit_limit,
            labels: account.profile.labels.clone(),
            terms: account.terms.clone(),
        }
    }

    /// The account with these values in place of its own.
    pub fn applied_to(&self, account: &Account) -> Account {
        Account {
            credit_limit: self.credit_limit,
            profile: Arc::new(Profile { labels: self.labels.clone(), ..(*account.profile).clone() }),
            terms: self.terms.clone(),
            ..account.clone()
        }
    }
}
