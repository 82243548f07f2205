//! Balance transfers, which move a debt from another lender onto the account.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Currency;
use super::records;
use super::records::Shown;
use crate::api::Reply;
use crate::api::http::extract::{Json, Path, Submitter};
use crate::api::http::route::Route;
use crate::credit::commands::command::Action;
use crate::credit::model::record::Record;
use crate::credit::model::transfer::BalanceTransfer;
use crate::values::money::Money;
use crate::values::text::{Text, Token};

#[derive(Deserialize, JsonSchema)]
pub struct TransferIn {
    token: Option<Token>,
    amount: Money,
    description: Option<Text>,
    #[serde(rename = "currency_code")]
    _currency: Option<Currency>,
}

#[derive(Serialize, JsonSchema)]
pub struct TransferOut {
    amount: Money,
    currency_code: Currency,
    description: Text,
}

impl Shown for BalanceTransfer {
    type Out = TransferOut;

    fn show(transfer: &Record<Self>, _: &Token) -> TransferOut {
        TransferOut {
            amount: transfer.amount,
            currency_code: Currency::Usd,
            description: transfer.description.clone(),
        }
    }
}

pub fn routes() -> Vec<Route> {
    vec![
        Route::post("/balancetransfers", create, "Transfer a balance in")
            .takes::<TransferIn>()
            .makes::<BalanceTransfer>(),
        records::listing::<BalanceTransfer>("/balancetransfers"),
        records::reading::<BalanceTransfer>("/balancetransfers/{token}"),
    ]
}

async fn create(submitter: Submitter, Path([account]): Path<1>, Json(body): Json<TransferIn>) -> Reply {
    let transfer = BalanceTransfer {
        amount: body.amount,
        description: body.description.unwrap_or_else(|| "Balance transfer".into()),
    };
    records::create::<BalanceTransfer>(submitter, account, body.token, Action::Transfer(transfer)).await
}
