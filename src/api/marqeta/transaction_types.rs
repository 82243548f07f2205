//! The names that Marqeta's core API has for types of transaction.

use crate::api::ApiError;
use crate::credit::model::entry_type::EntryType;

/// A client may filter by any of these, although many never occur on a credit account.
const CORE_NAMES: &str = "
    account.credit account.debit account.funding.auth_plus_capture
    account.funding.auth_plus_capture.reversal account.funding.authorization
    account.funding.authorization.clearing account.funding.authorization.reversal authorization
    authorization.advice authorization.atm.withdrawal authorization.cashback authorization.clearing
    authorization.clearing.atm.withdrawal authorization.clearing.cashback authorization.clearing.chargeback
    authorization.clearing.chargeback.completed authorization.clearing.chargeback.provisional.credit
    authorization.clearing.chargeback.provisional.debit authorization.clearing.chargeback.reversal
    authorization.clearing.chargeback.writeoff authorization.clearing.quasi.cash authorization.incremental
    authorization.pin.change authorization.pin.unblock authorization.quasi.cash authorization.reversal
    authorization.reversal.issuerexpiration authorization.standin balanceinquiry directdeposit.credit
    directdeposit.credit.pending directdeposit.credit.pending.reversal directdeposit.credit.reject
    directdeposit.credit.reversal directdeposit.debit directdeposit.debit.pending
    directdeposit.debit.pending.reversal directdeposit.debit.reject directdeposit.debit.reversal
    dispute.credit dispute.debit fee.charge fee.charge.pending fee.charge.refund fee.charge.reversal
    fee.charge.waived fee.collection.credit fee.collection.debit fps.credit.clear fps.credit.clear.reverse
    fps.credit.open fps.credit.open.reverse fps.debit.clear fps.debit.clear.reverse fps.debit.hold
    fps.debit.hold.reverse funds.expire gpa.credit gpa.credit.authorization
    gpa.credit.authorization.billpayment gpa.credit.authorization.billpayment.reversal
    gpa.credit.authorization.reversal gpa.credit.billpayment gpa.credit.chargeback
    gpa.credit.chargeback.reversal gpa.credit.issueroperator gpa.credit.networkload
    gpa.credit.networkload.reversal gpa.credit.pending gpa.credit.pending.reversal gpa.credit.reversal
    gpa.debit gpa.debit.authorization gpa.debit.issueroperator gpa.debit.networkload gpa.debit.pending
    gpa.debit.pending.reversal gpa.debit.reversal gpa.grant interest.posting.adjustment
    interest.posting.clear interest.posting.clear.reverse open.banking.fps.debit.clear
    open.banking.fps.debit.clear.reverse open.banking.fps.debit.hold open.banking.fps.debit.hold.reverse
    original.credit.auth_plus_capture original.credit.auth_plus_capture.reversal
    original.credit.authorization original.credit.authorization.clearing
    original.credit.authorization.reversal pin.change.reversal pin.change.reversal.advice pin.change.via.api
    pindebit pindebit.atm.withdrawal pindebit.authorization pindebit.authorization.clearing
    pindebit.authorization.reversal pindebit.authorization.reversal.issuerexpiration pindebit.balanceinquiry
    pindebit.cashback pindebit.chargeback pindebit.chargeback.completed
    pindebit.chargeback.provisional.credit pindebit.chargeback.provisional.debit
    pindebit.chargeback.reversal pindebit.chargeback.writeoff pindebit.checkavs pindebit.credit.adjustment
    pindebit.debit.adjustment pindebit.pin.change pindebit.pin.unblock pindebit.quasi.cash pindebit.refund
    pindebit.refund.reversal pindebit.reversal pindebit.transfer product.inquiry programreserve.credit
    programreserve.debit refund refund.authorization refund.authorization.advice
    refund.authorization.clearing refund.authorization.reversal reward.earn token.activation-request
    token.advice transfer.fee transfer.from.checking.clear transfer.from.checking.hold
    transfer.from.savings.clear transfer.from.savings.hold transfer.peer transfer.program
    transfer.to.checking.clear transfer.to.checking.open transfer.to.savings.clear transfer.to.savings.open
    transit.offer unknown";

/// Gives a type's name in the core API. That has no name for the expiry of a credit, which it counts as a reversal.
pub fn core_name(name: &str) -> String {
    let name =
        name.replace("originalcredit", "original.credit").replace("authpluscapture", "auth_plus_capture");
    match name.strip_suffix(".issuerexpiration") {
        Some(reversal) if !is_core_name(&name) => reversal.to_owned(),
        _ => name,
    }
}

fn is_core_name(name: &str) -> bool {
    CORE_NAMES.split_ascii_whitespace().any(|known| known == name)
}

/// Gives the entry types that have one of these names, in the journal or in the core API.
pub fn entry_types(names: &[String]) -> Result<Vec<EntryType>, ApiError> {
    if !names.iter().all(|name| is_core_name(&core_name(name))) {
        let rule =
            "must be among Marqeta's transaction types or the journal's card types, such as authorization";
        return Err(ApiError::invalid("type", rule));
    }
    let is_named = |entry_type: &EntryType| {
        let name = entry_type.to_string();
        names.contains(&name) || names.contains(&core_name(&name))
    };
    Ok(EntryType::ALL.iter().copied().filter(|it| it.is_card_event() && is_named(it)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_card_type_has_a_core_name_and_is_found_by_both_names() {
        for entry_type in EntryType::ALL.iter().filter(|it| it.is_card_event()) {
            let name = entry_type.to_string();
            assert!(is_core_name(&core_name(&name)), "{name}");
            for asked in [core_name(&name), name] {
                assert!(entry_types(&[asked]).unwrap().contains(entry_type), "{entry_type}");
            }
        }
    }
}
