//! Rewards, both cash back that an account earns and rewards that a caller gives.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::Currency;
use super::fees::RateOut;
use super::records;
use super::records::Shown;
use crate::api::Reply;
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::route::Route;
use crate::credit::commands::command::Action;
use crate::credit::model::record::Record;
use crate::credit::model::reward::Reward;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum RewardType {
    AutoCashBack,
    CashBack,
}

#[derive(Deserialize, JsonSchema)]
pub struct RewardIn {
    token: Option<Token>,
    amount: Money,
    description: Text,
    note: Option<Text>,
    forced: Option<bool>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct RewardOut {
    r#type: RewardType,
    amount: Money,
    currency_code: Currency,
    description: Text,
    note: Option<Text>,
    #[serde(flatten)]
    rate: Option<RateOut>,
    applied_to_amount: Option<Money>,
}

impl Shown for Reward {
    type Out = RewardOut;

    fn show(reward: &Record<Self>, _: &Token) -> RewardOut {
        let Self { amount, description, note, basis } = reward.body.clone();
        let r#type = if basis.is_some() { RewardType::AutoCashBack } else { RewardType::CashBack };
        RewardOut {
            r#type,
            amount,
            currency_code: Currency::Usd,
            description,
            note,
            rate: basis.map(|basis| basis.rate.into()),
            applied_to_amount: basis.map(|basis| basis.applied_to),
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![Route::post("/rewards", create, "Give a reward").takes::<RewardIn>().makes::<Reward>()]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<RewardIn>) -> Reply {
    let reward =
        Box::new(Reward { amount: body.amount, description: body.description, note: body.note, basis: None });
    records::create::<Reward>(
        submitter,
        account,
        body.token,
        Action::Reward { reward, forced: body.forced == Some(true) },
    )
    .await
}
