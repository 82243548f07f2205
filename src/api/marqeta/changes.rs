//! The changes that updates have made to an account, with the values before and after.

use std::collections::BTreeSet;

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_with::skip_serializing_none;

use super::config::ConfigOut;
use super::usages::UsageOut;
use crate::api::http::extract::{Owned, Owner};
use crate::api::http::paging::{NewestCreated, Paged};
use crate::api::http::query::Params;
use crate::api::http::query_values::{DateOrTime, Optional, span};
use crate::api::http::route::Route;
use crate::api::{Reply, ok};
use crate::credit::billing::rates::Pricing;
use crate::credit::model::account::Account;
use crate::credit::model::change::{Change, Changeable};
use crate::credit::model::rates::IndexRate;
use crate::credit::model::record::Record;
use crate::engine::Engine;
use crate::store::RecordFilter;
use crate::values::clock::Timestamp;
use crate::values::money::{Money, Percent};
use crate::values::text::{Text, Token};
use crate::webhooks::outbox_event::Topic;

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct AccountChangeOut {
    token: Token,
    account_token: Token,
    /// The fields in which `before` and `after` differ, such as `credit_limit` or `config.fees`.
    changed: BTreeSet<String>,
    before: ChangeableOut,
    after: ChangeableOut,
    /// The id of the API key that made the change.
    created_by: Option<Token>,
    created_time: Timestamp,
}

/// The fields of an account that an update can change.
#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct ChangeableOut {
    name: Option<Text>,
    description: Option<Text>,
    credit_limit: Money,
    usages: Vec<UsageOut>,
    apr_upper_limit: Option<Percent>,
    apr_upper_limit_effective_date: Option<Timestamp>,
    config: ConfigOut,
}

#[derive(Deserialize, JsonSchema)]
struct ChangesQuery {
    start_date: Optional<DateOrTime>,
    end_date: Optional<DateOrTime>,
}

impl AccountChangeOut {
    pub fn new(account: &Account, change: &Record<Change>, index_rates: &[IndexRate]) -> Self {
        let before = ChangeableOut::new(account, &change.before, index_rates, change.created_at);
        let after = ChangeableOut::new(account, &change.after, index_rates, change.created_at);
        let as_json =
            |values| serde_json::to_value(values).expect("replies have text keys and no fallible fields");
        Self {
            token: change.token.clone(),
            account_token: account.token.clone(),
            changed: differing_fields(&as_json(&before), &as_json(&after)),
            before,
            after,
            created_by: change.created_by.clone(),
            created_time: change.created_at,
        }
    }
}

impl ChangeableOut {
    /// Shows the values as the account itself showed them at `instant`.
    fn new(account: &Account, values: &Changeable, index_rates: &[IndexRate], instant: Timestamp) -> Self {
        let cap = values.terms.apr_cap.steps.last();
        Self {
            name: values.labels.name.clone(),
            description: values.labels.description.clone(),
            credit_limit: values.credit_limit,
            usages: UsageOut::all(Pricing { terms: &values.terms, index_rates }, instant),
            apr_upper_limit: cap.map(|step| step.value),
            apr_upper_limit_effective_date: cap.map(|step| step.from),
            config: ConfigOut::new(&values.applied_to(account), instant, false),
        }
    }
}

/// Gives the paths at which two objects differ. A list counts as one value.
fn differing_fields(before: &Value, after: &Value) -> BTreeSet<String> {
    let names = [before, after].into_iter().filter_map(Value::as_object).flat_map(|fields| fields.keys());
    let mut paths = BTreeSet::new();
    for name in names.filter(|name| before[name] != after[name]) {
        if before[name].is_object() && after[name].is_object() {
            let inner = differing_fields(&before[name], &after[name]);
            paths.extend(inner.iter().map(|path| format!("{name}.{path}")));
        } else {
            paths.insert(name.clone());
        }
    }
    paths
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::get("/changes", list, "List account changes").lists::<AccountChangeOut>(),
        Route::get("/changes/{token}", get, "Get one account change")
            .gives::<AccountChangeOut>()
            .announced_as::<AccountChangeOut>(Topic::CreditAccountChanges),
    ]
}

async fn list(
    State(engine): State<Engine>,
    Owner(account): Owner,
    Paged(listing, _): Paged<NewestCreated>,
    Params(query): Params<ChangesQuery>,
) -> Reply {
    let created = span!(query, start_date, end_date, account.zone())?;
    let filter = RecordFilter { created, ..RecordFilter::default() };
    let page = engine.store().records::<Change>(account.id, &filter, listing.paging).await?;
    let index_rates = engine.store().index_rates().await?;
    Ok(listing.reply(&page, |change| AccountChangeOut::new(&account, change, &index_rates)))
}

async fn get(State(engine): State<Engine>, Owned(account, change): Owned<Change>) -> Reply {
    Ok(ok(&AccountChangeOut::new(&account, &change, &engine.store().index_rates().await?)))
}
