//! Makes the command of a card event.

use super::Object;
use super::values::{Values, noon_of};
use crate::credit::commands::card_event::{CardEvent, Channel, Decision, PRECEDING};
use crate::credit::commands::command::{Action, Command};
use crate::credit::model::entry_type::{ChainRole, EntryType};
use crate::credit::model::transaction::{
    CardDetail, DeclineReason, Merchant, OriginalCurrency, ProcessorResponse,
};
use crate::values::money::Money;
use crate::values::refusal::{Refusal, within};
use crate::values::text::Token;

/// A card event as it was read.
pub struct Reading {
    pub account: Option<Token>,
    pub token: Option<Token>,
    pub event: CardEvent,
}

impl From<Reading> for Command {
    fn from(Reading { account, token, event }: Reading) -> Self {
        Self { account, token, action: Action::CardEvent(Box::new(event)) }
    }
}

/// Reads an event that names its own type.
pub fn read(object: &Object, channel: Channel) -> Result<Reading, Refusal> {
    let name = Values::of(object).text("type")?.ok_or_else(|| Refusal::invalid("type", "is required"))?;
    let named = CardEvent::named(&name.as_str().to_ascii_lowercase());
    let unknown =
        || Refusal::invalid("type", format!("{:?} is not a card event that Revolve posts", name.as_str()));
    read_as(object, named.ok_or_else(unknown)?, channel)
}

/// Reads an event whose type is known already, as from the path of a request.
pub fn read_as(object: &Object, named: CardEvent, channel: Channel) -> Result<Reading, Refusal> {
    let values = Values::of(object);
    let own_type = object.get("type").and_then(|name| CardEvent::named(name.as_str()?));
    if own_type.is_some_and(|own| own.entry_type != named.entry_type && !named.is_inquiry) {
        return Err(values.invalid("type", "must be the type in the path, or be left out"));
    }
    for name in ["currency_code", "currency"] {
        if values.word(name)?.is_some_and(|code| OriginalCurrency::is_foreign_code(code.trim())) {
            return Err(values.invalid(name, "must be USD, since accounts are kept in US dollars"));
        }
    }
    let decision = match (decision(&values)?, channel) {
        (Some(declined @ Decision::Declined(_)), _) => Some(declined),
        (_, Channel::Webhook) => Some(Decision::Approved),
        (_, Channel::Jit) => None,
        (decision, Channel::Direct) => decision,
    };
    let is_declined = matches!(decision, Some(Decision::Declined(_)));
    let forced = values.flag("force_post")?.unwrap_or_default();
    let card_token = values.token("card_token")?;
    let account = values.token("account_token")?;

    let own_link = values.link(PRECEDING)?.or(values.link("related_token")?);
    let original = values.link("original_transaction_token")?;
    let continues_chain =
        !matches!(named.entry_type.role(), Some(ChainRole::Clears | ChainRole::StandsAlone));
    let is_unrelated = forced && own_link.is_none() && original.is_some() && !continues_chain;
    // An unrelated transaction is of use only to find the card.
    let original = original.filter(|_| !is_unrelated || card_token.is_none());

    let amount = values.money("amount")?;
    let funded = funded_amount(&values, &named)?;
    let reported_at = values.processor_time("created_time")?;
    let settlement_date = values.day("settlement_date")?;
    let event = CardEvent {
        card_token,
        amount: funded.or(amount),
        impact_at: values.time("impact_time")?,
        occurred_at: values
            .processor_time("user_transaction_time")?
            .or(reported_at)
            .or(settlement_date.and_then(noon_of)),
        reported_at,
        partial: is_final(&values)? == Some(false),
        forced,
        decision,
        channel,
        is_unrelated: is_unrelated && original.is_some(),
        detail: CardDetail {
            preceding: own_link.or(original),
            merchant: merchant(&values, channel)?,
            network: values.text("network")?,
            original_currency: original_currency(&values)?,
            cash_back_amount: cash_back_amount(&values, amount.filter(|_| !is_declined))?,
            request_amount: amount.filter(|amount| funded.is_some_and(|funded| funded != *amount)),
            settlement_date,
            standin_approved_by: values.text("standin_approved_by")?,
            response: if is_declined { response(&values)? } else { None },
            ..named.detail
        },
        ..named
    };
    Ok(Reading { account, token: values.token("token")?, event })
}

/// Why an event moves no money, if its `state` says that it does not.
pub fn declined_for(object: &Object) -> Result<Option<DeclineReason>, Refusal> {
    Ok(if let Some(Decision::Declined(reason)) = decision(&Values::of(object))? {
        Some(reason)
    } else {
        None
    })
}

/// A pending event may still be asking for a decision, unless it has its response or a stand-in has approved it.
fn decision(values: &Values) -> Result<Option<Decision>, Refusal> {
    let code = values.object("response")?.map(|response| response.word("code")).transpose()?.flatten();
    let has_approving_code = code.map(|code| code.bytes().all(|digit| digit == b'0'));
    let is_approved = has_approving_code == Some(true) || values.word("standin_approved_by")?.is_some();
    let while_pending = is_approved.then_some(Decision::Approved);
    let Some(state) = values.word("state")? else {
        let unstated = || values.invalid("state", "is required where the response is not an approval");
        return if has_approving_code == Some(false) { Err(unstated()) } else { Ok(while_pending) };
    };
    Ok(match state.trim().to_ascii_uppercase().as_str() {
        "PENDING" => while_pending,
        "CLEARED" | "COMPLETION" | "COMPLETED" | "POSTED" | "APPROVED" | "SETTLED" => {
            Some(Decision::Approved)
        }
        "DECLINED" | "DENIED" | "REJECTED" => Some(Decision::Declined(DeclineReason::ByProcessor)),
        "ERROR" | "FAILED" => Some(Decision::Declined(DeclineReason::ProcessorError)),
        _ => return Err(values.invalid("state", "must be PENDING, CLEARED, COMPLETION, DECLINED or ERROR")),
    })
}

/// The amount that the processor asks to be funded for a request to spend. It may include the processor's fees.
fn funded_amount(values: &Values, named: &CardEvent) -> Result<Option<Money>, Refusal> {
    use EntryType::{Authorization, AuthorizationIncrement, PinDebit};
    let is_request = matches!(named.entry_type, Authorization | AuthorizationIncrement | PinDebit);
    let Some(order) = values.object("gpa_order")?.filter(|_| is_request) else { return Ok(None) };
    order.object("jit_funding")?.map_or(Ok(None), |funding| funding.money("amount"))
}

fn is_final(values: &Values) -> Result<Option<bool>, Refusal> {
    let own = values.flag("final")?;
    let marqetas = values.flag("is_final_clearing")?;
    if own.zip(marqetas).is_some_and(|(own, marqetas)| own != marqetas) {
        return Err(values.invalid("final", "must agree with is_final_clearing"));
    }
    let number = values.count("multi_clearing_sequence_number")?;
    let count = values.count("multi_clearing_sequence_count")?;
    Ok(own.or(marqetas).or(number.zip(count).map(|(number, count)| number >= count)))
}

fn merchant(values: &Values, channel: Channel) -> Result<Option<Merchant>, Refusal> {
    let memo = values.text("memo")?;
    let Some(acceptor) = values.object("card_acceptor")? else {
        return Ok(memo.map(|name| Merchant { name: Some(name), ..Merchant::default() }));
    };
    // A caller can mend its request, but a processor sends the same again.
    let text = |name| if channel.is_direct() { acceptor.text(name) } else { acceptor.trimmed_text(name) };
    Ok(Some(Merchant {
        mid: text("mid")?,
        mcc: text("mcc")?,
        name: text("name")?.or(memo),
        address: text("address")?.or(text("street_address")?),
        city: text("city")?,
        state: text("state")?,
        postal_code: text("postal_code")?.or(text("zip")?),
        country_code: text("country_code")?.or(text("country")?),
    }))
}

fn original_currency(values: &Values) -> Result<Option<OriginalCurrency>, Refusal> {
    const CODE: &str = "original_currency_code";
    let Some(flat) = values.object("currency_conversion")? else { return Ok(None) };
    let conversion = match flat.object("network")? {
        Some(network) if flat.word(CODE)?.is_none() => network,
        _ => flat,
    };
    let amount = conversion.number("original_amount")?;
    let conversion_rate = conversion.number("conversion_rate")?;
    let is_converted = conversion_rate.map_or(amount.is_some(), |rate| rate.0 != 1.into());
    match conversion.text(CODE)? {
        Some(code) => Ok(Some(OriginalCurrency { code, amount, conversion_rate })),
        // Whether the foreign transaction fee is due would be a guess.
        None if is_converted => Err(conversion.invalid(CODE, "is required")),
        None => Ok(None),
    }
}

fn cash_back_amount(values: &Values, whole: Option<Money>) -> Result<Option<Money>, Refusal> {
    let Some(cash) = values.money("cash_back_amount")?.filter(|cash| !cash.is_zero()) else {
        return Ok(None);
    };
    within("cash_back_amount", cash, Money::ZERO, whole.unwrap_or(cash)).map(Some)
}

fn response(values: &Values) -> Result<Option<ProcessorResponse>, Refusal> {
    let Some(response) = values.object("response")? else { return Ok(None) };
    Ok(Some(ProcessorResponse { code: response.text("code")?, memo: response.text("memo")? }))
}
