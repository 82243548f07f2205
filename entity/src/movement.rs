//! A debit and its credit: a view of `entries` and `other_movements`.

use sea_orm::entity::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
#[sea_orm(table_name = "movements")]
pub struct Model {
    #[sea_orm(primary_key, auto_increment = false)]
    pub account_id: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub sequence: i64,
    #[sea_orm(primary_key, auto_increment = false)]
    pub leg: i64,
    pub debit: String,
    pub credit: String,
    pub amount: i64,
    pub journal: String,
    pub commit_number: i64,
    pub booked_at: i64,
}

crate::plain_table!();
