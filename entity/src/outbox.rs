//! An event, written in the commit that caused it.

use sea_orm::entity::prelude::*;

use crate::enums::EventKind;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "outbox")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub position: i64,
        pub account_id: i64,
        pub kind: EventKind,
        pub token: String,
        pub status_change: Option<String>,
        pub created_at: i64,
        pub logged_at: i64,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    /// An event belongs to a credit account, or to the cash account that sent a transfer.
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
