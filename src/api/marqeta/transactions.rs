//! Card transactions as Marqeta's core API shows them.

use schemars::JsonSchema;
use serde::Serialize;
use serde_with::skip_serializing_none;

use super::Currency;
use crate::credit::model::transaction::{DeclineReason, Merchant, Transaction, TransactionState};
use crate::values::clock::Timestamp;
use crate::values::decimal::Exact;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
struct ConversionOut {
    original_currency_code: Text,
    original_amount: Option<Exact>,
    conversion_rate: Option<Exact>,
}

#[skip_serializing_none]
#[derive(Serialize, JsonSchema)]
pub struct TransactionOut {
    token: Token,
    r#type: String,
    state: &'static str,
    account_token: Token,
    card_token: Token,
    user_token: Token,
    amount: Money,
    currency_code: Currency,
    currency_conversion: Option<ConversionOut>,
    preceding_related_transaction_token: Option<Token>,
    card_acceptor: Option<Merchant>,
    network: Option<Text>,
    response: ResponseOut,
    user_transaction_time: Timestamp,
    settlement_date: Option<Timestamp>,
    created_time: Timestamp,
}

#[derive(Serialize, JsonSchema)]
struct ResponseOut {
    code: &'static str,
    memo: &'static str,
}

impl TransactionOut {
    pub fn new(account_token: &Token, transaction: Transaction) -> Self {
        let approved = ("0000", "Approved");
        let (state, (code, memo)) = match transaction.state {
            TransactionState::Pending => ("PENDING", approved),
            TransactionState::Cleared => ("CLEARED", approved),
            TransactionState::Completion => ("COMPLETION", approved),
            TransactionState::Declined(DeclineReason::InsufficientCredit) => {
                ("DECLINED", ("1016", "Not sufficient funds"))
            }
            TransactionState::Declined(DeclineReason::CardNotActive) => {
                ("DECLINED", ("1806", "Card not active"))
            }
            TransactionState::Declined(DeclineReason::CardSuspended) => {
                ("DECLINED", ("1003", "Card suspended"))
            }
            TransactionState::Declined(DeclineReason::ByProcessor) => ("DECLINED", ("1000", "Declined")),
            TransactionState::Declined(DeclineReason::ProcessorError) => ("ERROR", ("1000", "Failed")),
            TransactionState::Declined(DeclineReason::AccountNotActive) => {
                ("DECLINED", ("0001", "Account not active"))
            }
        };
        let detail = transaction.detail;
        Self {
            token: transaction.token,
            r#type: detail
                .alias
                .map_or_else(|| transaction.entry_type.to_string(), |alias| alias.as_str().to_owned()),
            state,
            account_token: account_token.clone(),
            card_token: transaction.card_token,
            user_token: transaction.user_token,
            amount: transaction.amount,
            currency_code: Currency::Usd,
            currency_conversion: detail.original_currency.map(|original| ConversionOut {
                original_currency_code: original.code,
                original_amount: original.amount,
                conversion_rate: original.conversion_rate,
            }),
            preceding_related_transaction_token: detail.preceding,
            card_acceptor: detail.merchant,
            network: detail.network,
            response: ResponseOut { code, memo },
            user_transaction_time: transaction.requested_at,
            settlement_date: (transaction.state == TransactionState::Completion)
                .then_some(transaction.impact_at),
            created_time: transaction.created_at,
        }
    }
}
