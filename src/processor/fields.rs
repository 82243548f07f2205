//! The fields of a card event: those that are read, and those of Marqeta's that are knowingly passed over.

use serde_json::Value;

use super::Object;
use crate::credit::commands::card_event::PRECEDING;

pub struct Field {
    pub name: &'static str,
    pub shape: Shape,
    pub description: &'static str,
}

/// What a field holds. A file's reader turns people's spellings into these forms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A number of dollars, or the same as text.
    Amount,
    /// An instant, in RFC 3339.
    Time,
    /// A day as `2026-03-14`, or an instant whose date as written is meant.
    Day,
    Flag,
    Token,
    Text,
    /// An object, of which only these keys are read.
    Object(&'static [&'static str]),
}

const MERCHANT_KEYS: &[&str] = &[
    "mid",
    "mcc",
    "name",
    "address",
    "street_address",
    "city",
    "state",
    "postal_code",
    "zip",
    "country_code",
    "country",
];
pub(super) const CONVERSION_KEYS: &[&str] =
    &["original_currency_code", "original_amount", "conversion_rate", "network"];

macro_rules! fields {
    ($($name:expr, $shape:expr, $description:literal;)*) => {{
        use Shape::*;
        &[$(Field { name: $name, shape: $shape, description: $description },)*]
    }};
}

pub const FIELDS: &[Field] = fields! {
    "type", Text, "The event's type. A request has it in its path.";
    "state", Text, "DECLINED and ERROR move no money. COMPLETION and CLEARED say that it was approved already.";
    "token", Token, "Makes the event idempotent, by whichever way it comes.";
    "card_token", Token, "Needed unless the account or a preceding transaction is given.";
    "account_token", Token, "An event that names only its account is made with the first card.";
    PRECEDING, Token, "Any entry of the chain to continue; for a refund, also its purchase.";
    "original_transaction_token", Token, "Another name for the preceding transaction. With `force_post` it links nothing.";
    "related_token", Token, "The journal's name for the preceding transaction.";
    "amount", Amount, "In US dollars. A reversal without one reverses all that is open.";
    "cash_back_amount", Amount, "The part of the amount that was handed over in cash.";
    "currency_code", Text, "Must be USD or 840.";
    "currency", Text, "Another name for `currency_code`.";
    "currency_conversion", Object(CONVERSION_KEYS), "What it cost in another currency, flat or under `network`. That brings the foreign transaction fee.";
    "impact_time", Time, "When it counts. It must be a time that the account allows.";
    "user_transaction_time", Time, "When it counts if there is no `impact_time`, brought within the times that the account allows.";
    "created_time", Time, "When the processor recorded it. It counts from then if it has no other time.";
    "settlement_date", Day, "The day on which the network settles it. It counts from then if it has no time.";
    "final", Flag, "`false` on a clearing releases only its own amount of the hold.";
    "is_final_clearing", Flag, "Another name for `final`.";
    "multi_clearing_sequence_number", Text, "Which of several clearings this is. Only the last is final.";
    "multi_clearing_sequence_count", Text, "How many clearings there will be.";
    "force_post", Flag, "The network has approved it, so a `pindebit` is not declined.";
    "card_acceptor", Object(MERCHANT_KEYS), "The merchant, whose `name` becomes the memo.";
    "memo", Text, "The merchant's name, where `card_acceptor` has none.";
    "network", Text, "The card network.";
    "standin_approved_by", Text, "Who approved it in the issuer's place.";
    "gpa_order", Object(&["jit_funding", "amount"]), "Its `jit_funding.amount` takes the place of the amount of a request to spend.";
    "response", Object(&["code", "memo"]), "The processor's reason for a decline.";
};

/// The other keys of Marqeta's transactions. None of them changes what the holder owes, though some look as if
/// they might.
const PASSED_OVER: &str = "account_funding account_name_verification account_owner accounts acquirer \
    acquirer_fee_amount acquirer_reference_data acquirer_reference_id acting_user_token address_verification \
    advice_reason_code advice_reason_details amount_to_be_released anticipated_amount approval_code atc_information \
    authorization_expiration auto_reload bank_transfer_token batch_number billpay business business_token card \
    card_holder_model card_options card_product_token card_security_code_verification \
    cardholder_authentication_data cardholder_impact cardholder_verification cashloads_direct chargeback \
    clearing_record_sequence_number deferred_settlement_days digital_commerce_authentication_indicator \
    digital_commerce_authentication_program digital_wallet_token \
    digital_wallet_token_transaction_service_provider_info direct_deposit dispute duration enhanced_data_token \
    estimated_authorization event_type fee fee_transfer fees fleet_data flex fraud from_account from_account_token \
    gpa gpa_order_unload identifier incremental_authorization_transaction_tokens installment_data \
    interchange_rate_descriptor is_preauthorization isaIndicator issuer_interchange_amount issuer_payment_node \
    issuer_received_time local_transaction_date merchant merchant_initiated_original_trace_id \
    national_net_cpd_of_original network_metadata network_reference_id network_transaction_lifecycle_id \
    original_credit original_network_transaction_lifecycle_id payment_facilitator peer_transfer polarity pos \
    preceding_transaction program program_reserve_deposit_info program_transfer real_time_fee_group \
    reconciliation_cycle relay_resistance_protocol_result request_amount settlement_indicator standin_by \
    standin_reason store strong_customer_authentication sub_network sub_type subnetwork to_account \
    transaction_attributes transaction_metadata user user_token vdcap_qualified velocity_control_balances \
    visa_pop_code";

pub fn is_passed_over(name: &str) -> bool {
    PASSED_OVER.split(' ').any(|it| it == name)
}

fn shape_of(name: &str) -> Option<Shape> {
    FIELDS.iter().find(|field| field.name == name).map(|field| field.shape)
}

/// The paths of an event's keys that are not read.
pub fn unread(event: &Object) -> Vec<String> {
    let mut paths = Vec::new();
    for (name, value) in event {
        match (shape_of(name), value) {
            (None, _) => paths.push(name.clone()),
            (Some(Shape::Object(keys)), Value::Object(inner)) => {
                let others = inner.keys().filter(|key| !keys.contains(&key.as_str()));
                paths.extend(others.map(|key| format!("{name}.{key}")));
                let nested =
                    inner.get("network").and_then(Value::as_object).into_iter().flat_map(Object::keys);
                let others = nested.filter(|key| !keys.contains(&key.as_str()));
                paths.extend(others.map(|key| format!("{name}.network.{key}")));
            }
            _ => {}
        }
    }
    paths
}

/// An event with only what is read of it. This is all that is ever stored, so a card number never is.
pub(super) fn only_read(event: &Object) -> Object {
    fn kept(value: &Value, keys: &[&str]) -> Value {
        match value {
            Value::Object(inner) => {
                let known = inner.iter().filter(|(key, _)| keys.contains(&key.as_str()));
                Value::Object(known.map(|(key, value)| (key.clone(), kept(value, keys))).collect())
            }
            Value::Array(_) => Value::Array(Vec::new()),
            other => other.clone(),
        }
    }
    let field = |(name, value): (&String, &Value)| {
        let keys = if let Shape::Object(keys) = shape_of(name)? { keys } else { &[] };
        Some((name.clone(), kept(value, keys)))
    };
    event.iter().filter_map(field).collect()
}
