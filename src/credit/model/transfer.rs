//! Balance transfers: paying off another lender with this account's credit.

use serde::{Deserialize, Serialize};

use crate::values::money::Money;
use crate::values::text::Text;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BalanceTransfer {
    pub amount: Money,
    pub description: Text,
}
