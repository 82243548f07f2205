//! A card transaction as Marqeta's core API shows it.

use chrono_tz::Tz;
use schemars::JsonSchema;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::Currency;
use super::transaction_types::core_name;
use crate::credit::model::transaction::{
    DeclineReason, Merchant, OriginalCurrency, ProcessorResponse, Transaction, TransactionState,
};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct TransactionOut {
    token: Token,
    r#type: String,
    state: &'static str,
    account_token: Token,
    card_token: Token,
    user_token: Token,
    acting_user_token: Token,
    amount: Money,
    /// The transaction's own amount, where the processor asked to fund another.
    request_amount: Option<Money>,
    /// The part of `amount` that was handed over in cash.
    cash_back_amount: Option<Money>,
    currency_code: Currency,
    currency_conversion: Option<ConversionOut>,
    preceding_related_transaction_token: Option<Token>,
    card_acceptor: Option<Merchant>,
    network: Option<Text>,
    standin_approved_by: Option<Text>,
    response: ResponseOut,
    user_transaction_time: Timestamp,
    settlement_date: Option<Timestamp>,
    created_time: Timestamp,
}

/// Marqeta's simulation API has these fields flat, and its core API has them under `network`.
#[derive(Serialize, JsonSchema)]
struct ConversionOut {
    #[serde(flatten)]
    flat: NetworkConversionOut,
    network: NetworkConversionOut,
}

#[skip_serializing_none]
#[derive(Clone, Serialize, JsonSchema)]
struct NetworkConversionOut {
    original_currency_code: Text,
    original_amount: Option<Exact>,
    conversion_rate: Option<Exact>,
}

#[derive(Serialize, JsonSchema)]
struct ResponseOut {
    code: Text,
    memo: Text,
}

impl TransactionOut {
    pub fn new(account_token: &Token, transaction: Transaction) -> Self {
        let r#type = name_as_sent(&transaction);
        let detail = transaction.detail;
        let settled_at = (transaction.state == TransactionState::Completion).then_some(transaction.impact_at);
        Self {
            token: transaction.token,
            r#type,
            state: state_name(transaction.state),
            account_token: account_token.clone(),
            card_token: transaction.card_token,
            user_token: transaction.user_token.clone(),
            acting_user_token: transaction.user_token,
            amount: transaction.amount,
            request_amount: detail.request_amount,
            cash_back_amount: detail.cash_back_amount,
            currency_code: Currency::Usd,
            currency_conversion: detail.original_currency.map(ConversionOut::from),
            preceding_related_transaction_token: detail.preceding,
            card_acceptor: detail.merchant,
            network: detail.network,
            standin_approved_by: detail.standin_approved_by,
            response: ResponseOut::new(transaction.state, detail.response),
            user_transaction_time: transaction.requested_at,
            settlement_date: detail
                .settlement_date
                .map(|day| Timestamp::start_of(day, Tz::UTC))
                .or(settled_at),
            created_time: transaction.created_at,
        }
    }

    /// Spells the type as Marqeta's list of types does. One other name would keep a generated client from reading
    /// a whole page.
    pub fn with_core_name(self) -> Self {
        Self { r#type: core_name(&self.r#type), ..self }
    }
}

pub fn name_as_sent(transaction: &Transaction) -> String {
    let alias = transaction.detail.alias.as_ref();
    alias.map_or_else(|| transaction.entry_type.to_string(), |alias| alias.as_str().to_owned())
}

pub fn state_name(state: TransactionState) -> &'static str {
    match state {
        TransactionState::Pending => "PENDING",
        TransactionState::Cleared => "CLEARED",
        TransactionState::Completion => "COMPLETION",
        TransactionState::Declined(DeclineReason::ProcessorError) => "ERROR",
        TransactionState::Declined(_) => "DECLINED",
    }
}

impl From<OriginalCurrency> for ConversionOut {
    fn from(original: OriginalCurrency) -> Self {
        let network = NetworkConversionOut {
            original_currency_code: original.code,
            original_amount: original.amount,
            conversion_rate: original.conversion_rate,
        };
        Self { flat: network.clone(), network }
    }
}

impl ResponseOut {
    /// What the processor said wins.
    fn new(state: TransactionState, said: Option<ProcessorResponse>) -> Self {
        let (code, memo) = match state {
            TransactionState::Pending | TransactionState::Cleared | TransactionState::Completion => {
                ("0000", "Approved")
            }
            TransactionState::Declined(reason) => reason.code_and_memo(),
        };
        let said = said.unwrap_or(ProcessorResponse { code: None, memo: None });
        Self {
            code: said.code.unwrap_or_else(|| code.into()),
            memo: said.memo.unwrap_or_else(|| memo.into()),
        }
    }
}
