//! A journal entry. Rows are only ever added.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "entries")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub account_id: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub sequence: i64,
    pub token: String,
    pub entry_type: String,
    pub entry_group: String,
    pub amount: i64,
    pub balance_impact: i64,
    pub hold_impact: i64,
    pub running_balance: i64,
    pub card_token: Option<String>,
    pub user_token: String,
    pub related_token: Option<String>,
    pub root_token: Option<String>,
    pub detail_token: String,
    pub requested_at: i64,
    pub impact_at: i64,
    pub created_at: i64,
    pub memo: String,
    pub detail: String,
    pub placement: Option<String>,
    pub created_by: Option<String>,
    pub debit: Option<String>,
    pub credit: Option<String>,
    pub moved: Option<i64>,
    pub commit_number: i64,
    pub hash: Vec<u8>,
}

crate::plain_table!();
