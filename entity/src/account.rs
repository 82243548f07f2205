//! A credit account, with the balances kept beside its journal.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "accounts")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub id: i64,
    pub token: String,
    pub user_token: String,
    pub status: String,
    pub credit_limit: i64,
    pub balance: i64,
    pub hold: i64,
    pub last_sequence: i64,
    pub last_ordinal: i64,
    pub due_at: i64,
    pub created_at: i64,
    pub updated_at: i64,
    pub written_at: i64,
    pub profile: String,
    pub terms: String,
    pub billing: String,
    pub delinquency: String,
    pub last_hash: Vec<u8>,
    pub stamp: i64,
}

crate::plain_table!();
