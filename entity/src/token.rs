//! A token or idempotency key in use.

use sea_orm::entity::prelude::*;

use crate::names::TokenKind;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "tokens")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub kind: TokenKind,
        #[sea_orm(primary_key, auto_increment = false)]
        pub token: String,
        pub account_id: i64,
        pub position: Option<i64>,
        pub fingerprint: Option<String>,
        pub answer: Option<String>,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    /// The token of a cash account has no credit account, and an idempotency key has no account at all.
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::AccountId",
        to = "super::account::Column::Id"
    )]
    Account,
    #[sea_orm(
        belongs_to = "super::cash_account::Entity",
        from = "Column::AccountId",
        to = "super::cash_account::Column::Id"
    )]
    CashAccount,
}

impl Related<super::account::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Account.def()
    }
}

impl Related<super::cash_account::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::CashAccount.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
