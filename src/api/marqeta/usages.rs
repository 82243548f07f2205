//! An account's `usages`: the APRs of each balance type, and the indexes that variable ones follow.

use std::collections::BTreeSet;

use axum::extract::State;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::fees::{RateMethod, RateOut};
use crate::api::http::extract::Json;
use crate::api::http::ignored;
use crate::api::http::paging::{Paged, Sorts};
use crate::api::http::query::Params;
use crate::api::http::query_values::Optional;
use crate::api::http::route::Route;
use crate::api::{ApiError, Reply, created};
use crate::credit::billing::rates::Pricing;
use crate::credit::commands::schedule::{NewStep, Start};
use crate::credit::commands::terms::TermsChange;
use crate::credit::model::balances::BalanceType;
use crate::credit::model::fee::FeeType;
use crate::credit::model::rates::{Apr, IndexRate, Promotion, Rate, Usage, Variable};
use crate::credit::model::schedule::Step;
use crate::engine::Engine;
use crate::keys::Role;
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Percent;
use crate::values::text::Token;

const DEFAULT_INDEX: &str = "PRIME";
/// The fees that Marqeta allows under a usage but not in `config.fees`, where its clients could not read them.
const USAGE_FEES: [FeeType; 3] = [FeeType::OverLimit, FeeType::CardReplacement, FeeType::Account];

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum AprType {
    GoTo,
    Promotional,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum AprBasis {
    Fixed,
    Variable,
}

#[derive(Clone, Deserialize, JsonSchema)]
pub struct UsageIn {
    r#type: BalanceType,
    aprs: Option<Vec<AprIn>>,
    fees: Option<Vec<UsageFeeIn>>,
}

#[derive(Clone, Deserialize, JsonSchema)]
struct AprIn {
    r#type: AprType,
    schedule: Vec<AprStepIn>,
}

#[derive(Clone, Deserialize, JsonSchema)]
struct AprStepIn {
    value: Percent,
    r#type: Option<AprBasis>,
    margin: Option<Percent>,
    index: Option<Token>,
    effective_date: Option<Timestamp>,
    end_date: Option<Timestamp>,
    apply_next_cycle: Option<bool>,
}

#[derive(Clone, Deserialize, JsonSchema)]
struct UsageFeeIn {
    r#type: FeeType,
    method: RateMethod,
    value: Exact,
}

#[derive(Serialize, JsonSchema)]
pub struct UsageOut {
    r#type: BalanceType,
    aprs: Vec<AprOut>,
    /// The fees that were given here and that Marqeta's `config.fees` cannot hold. All others are shown there.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    fees: Vec<UsageFeeOut>,
}

#[derive(Serialize, JsonSchema)]
struct UsageFeeOut {
    r#type: FeeType,
    #[serde(flatten)]
    rate: RateOut,
}

#[derive(Serialize, JsonSchema)]
struct AprOut {
    r#type: AprType,
    /// Whether a step of the schedule is in force.
    active: bool,
    schedule: Vec<AprStepOut>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct AprStepOut {
    r#type: AprBasis,
    value: Percent,
    margin: Option<Percent>,
    index: Option<Token>,
    effective_date: Timestamp,
    end_date: Option<Timestamp>,
}

#[derive(Deserialize, JsonSchema)]
pub struct IndexRateIn {
    index: Option<Token>,
    value: Percent,
    effective_date: Option<Timestamp>,
}

#[derive(Serialize, JsonSchema)]
struct IndexRateOut {
    index: Token,
    value: Percent,
    effective_date: Timestamp,
    created_time: Timestamp,
}

fn index_or_default(index: Option<Token>) -> Token {
    index.unwrap_or_else(|| DEFAULT_INDEX.parse().expect("a token"))
}

impl From<Rate> for AprType {
    fn from(rate: Rate) -> Self {
        if rate.promotional { Self::Promotional } else { Self::GoTo }
    }
}

/// Adds the usages to `change`, replacing any that it has for the same balance types.
/// An account has one fee of each type, so the last that a request gives is the one that counts.
pub fn apply(
    usages: Vec<UsageIn>,
    fees_in_config: &BTreeSet<FeeType>,
    change: &mut TermsChange,
) -> Result<(), ApiError> {
    let mut seen = Vec::new();
    let mut seen_fees = BTreeSet::new();
    for usage in usages {
        let aprs = usage.aprs.unwrap_or_default();
        let go_to_starts =
            aprs.iter().filter(|apr| apr.r#type == AprType::GoTo).flat_map(|apr| &apr.schedule);
        let go_to_starts: Vec<_> = go_to_starts.filter_map(|step| step.effective_date).collect();
        for AprIn { r#type, schedule } in aprs {
            if seen.contains(&(usage.r#type, r#type)) {
                return Err(ApiError::invalid("usages", "may give each type of APR only once for a balance"));
            }
            seen.push((usage.r#type, r#type));
            schedule.iter().for_each(|step| step.note_unused(r#type));
            if r#type == AprType::GoTo {
                change.aprs.insert(
                    usage.r#type,
                    schedule.into_iter().map(AprStepIn::go_to).collect::<Result<_, _>>()?,
                );
            } else {
                let later_starts: Vec<_> = go_to_starts
                    .iter()
                    .copied()
                    .chain(schedule.iter().filter_map(|step| step.effective_date))
                    .collect();
                let steps = schedule.into_iter().map(|step| step.promotion(&later_starts));
                change.promotions.insert(usage.r#type, steps.collect::<Result<_, _>>()?);
            }
        }
        for fee in usage.fees.unwrap_or_default() {
            // Marqeta's list of fee types has none of its own for these two balances.
            let fee_type = match (usage.r#type, fee.r#type) {
                (BalanceType::CashAdvance, FeeType::Account) => FeeType::CashAdvance,
                (BalanceType::BalanceTransfer, FeeType::Account) => FeeType::BalanceTransfer,
                (_, fee_type) => fee_type,
            };
            if !seen_fees.insert(fee_type) {
                ignored::note("usages.fees");
            }
            if fees_in_config.contains(&fee_type) {
                ignored::note("config.fees");
            }
            if usage.r#type == BalanceType::Purchase && USAGE_FEES.contains(&fee_type) {
                change.usage_fees.insert(fee_type);
            }
            change.fees.insert(fee_type, NewStep::from_now(fee.method.rate(fee.value, "usages.fees.value")?));
        }
    }
    Ok(())
}

impl AprStepIn {
    fn start(&self) -> Start {
        match (self.effective_date, self.apply_next_cycle) {
            (_, Some(true)) => Start::NextCycle,
            (date, _) => date.map_or(Start::Now, Start::At),
        }
    }

    /// Names the fields that a step of this type of APR has no use for.
    fn note_unused(&self, apr_type: AprType) {
        let is_fixed = self.r#type != Some(AprBasis::Variable);
        for (name, is_unused) in [
            ("margin", is_fixed && self.margin.is_some()),
            ("index", is_fixed && self.index.is_some()),
            ("effective_date", self.apply_next_cycle == Some(true) && self.effective_date.is_some()),
            ("end_date", apr_type == AprType::GoTo && self.end_date.is_some()),
        ] {
            if is_unused {
                ignored::note(&format!("usages.aprs.schedule.{name}"));
            }
        }
    }

    fn go_to(self) -> Result<NewStep<Apr>, ApiError> {
        let variable = match (self.r#type, self.margin) {
            (Some(AprBasis::Variable), Some(margin)) => {
                Some(Variable { index: index_or_default(self.index.clone()), margin })
            }
            (Some(AprBasis::Variable), None) => {
                return Err(ApiError::invalid(
                    "usages.aprs.schedule.margin",
                    "is required for a VARIABLE rate",
                ));
            }
            _ => None,
        };
        Ok(NewStep { start: self.start(), value: Apr { value: self.value, variable } })
    }

    /// Without an end of its own, a promotion ends when the request's next dated step takes effect.
    fn promotion(self, starts: &[Timestamp]) -> Result<NewStep<Promotion>, ApiError> {
        if self.r#type == Some(AprBasis::Variable) {
            return Err(ApiError::invalid(
                "usages.aprs.schedule.type",
                "must be FIXED for a PROMOTIONAL rate",
            ));
        }
        let is_later = |end: &Timestamp| self.effective_date.is_none_or(|start| start < *end);
        let ends_at =
            self.end_date.or_else(|| starts.iter().copied().filter(is_later).min()).filter(is_later);
        let rule = "is required for a PROMOTIONAL rate, and must be after its effective_date";
        let ends_at = ends_at.ok_or_else(|| ApiError::invalid("usages.aprs.schedule.end_date", rule))?;
        Ok(NewStep { start: self.start(), value: Promotion { value: self.value, ends_at } })
    }
}

impl UsageOut {
    /// A variable rate shows its value at `now`.
    pub fn all(pricing: Pricing, now: Timestamp) -> Vec<Self> {
        let go_to = |step: &Step<Apr>| {
            let (index, margin) = step.value.variable.clone().map(|it| (it.index, it.margin)).unzip();
            let r#type = if index.is_some() { AprBasis::Variable } else { AprBasis::Fixed };
            AprStepOut {
                r#type,
                value: pricing.value(&step.value, now, now),
                margin,
                index,
                effective_date: step.from,
                end_date: None,
            }
        };
        let promotion = |step: &Step<Promotion>| AprStepOut {
            r#type: AprBasis::Fixed,
            value: step.value.value,
            margin: None,
            index: None,
            effective_date: step.from,
            end_date: Some(step.value.ends_at),
        };
        let fee = |fee_type: &FeeType| {
            let step = pricing.terms.fees.get(fee_type)?.steps.last()?;
            Some(UsageFeeOut { r#type: *fee_type, rate: step.value.into() })
        };
        let usage = |(kind, usage): (&BalanceType, &Usage)| {
            let mut aprs = vec![
                AprOut {
                    r#type: AprType::GoTo,
                    active: usage.go_to.at(now).is_some(),
                    schedule: usage.go_to.lasting_steps().map(go_to).collect(),
                },
                AprOut {
                    r#type: AprType::Promotional,
                    active: usage
                        .promotions
                        .lasting_steps()
                        .any(|step| (step.from..step.value.ends_at).contains(&now)),
                    schedule: usage.promotions.lasting_steps().map(promotion).collect(),
                },
            ];
            aprs.retain(|apr| !apr.schedule.is_empty());
            let fees = pricing.terms.usage_fees.iter().filter(|_| *kind == BalanceType::Purchase);
            Self { r#type: *kind, aprs, fees: fees.filter_map(fee).collect() }
        };
        pricing.terms.usages.iter().map(usage).collect()
    }
}

impl From<IndexRate> for IndexRateOut {
    fn from(IndexRate { index, value, from, recorded_at }: IndexRate) -> Self {
        Self { index, value, effective_date: from, created_time: recorded_at }
    }
}

#[derive(Deserialize, JsonSchema)]
struct IndexRatesQuery {
    index: Optional<Token>,
}

struct IndexRateSorts;

impl Sorts for IndexRateSorts {
    const SORT_BY: &[&str] = &["-effectiveDate"];
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/indexrates", record_index_rate, "Record the value of an index")
            .needs(Role::Admin)
            .takes::<IndexRateIn>()
            .creates::<IndexRateOut>(),
        Route::get("/indexrates", index_rates, "List the values of indexes").lists::<IndexRateOut>(),
    ]
}

async fn record_index_rate(State(engine): State<Engine>, Json(body): Json<IndexRateIn>) -> Reply {
    let rate =
        engine.record_index_rate(index_or_default(body.index), body.value, body.effective_date).await?;
    Ok(created(&IndexRateOut::from(rate)))
}

async fn index_rates(
    State(engine): State<Engine>,
    Paged(listing, _): Paged<IndexRateSorts>,
    Params(query): Params<IndexRatesQuery>,
) -> Reply {
    let Optional(index) = query.index;
    let rates = engine
        .store()
        .index_rates()
        .await?
        .into_iter()
        .filter(|rate| index.as_ref().is_none_or(|index| *index == rate.index));
    Ok(listing.reply_from_all(rates.map(IndexRateOut::from).collect()))
}
