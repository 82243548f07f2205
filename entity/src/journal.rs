//! The current state of a transfer of cash or securities between accounts.

use sea_orm::entity::prelude::*;

use crate::enums::{JournalStatus, JournalType};

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "journals")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub token: String,
        pub number: i64,
        pub entry_type: JournalType,
        pub status: JournalStatus,
        pub from_id: i64,
        pub to_id: i64,
        pub due_at: Option<i64>,
        pub created_at: i64,
        pub body: String,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::cash_account::Entity",
        from = "Column::FromId",
        to = "super::cash_account::Column::Id"
    )]
    Sender,
    /// The recipient is a cash account, or the credit account that the transfer pays.
    #[sea_orm(
        belongs_to = "super::cash_account::Entity",
        from = "Column::ToId",
        to = "super::cash_account::Column::Id"
    )]
    CashRecipient,
    #[sea_orm(
        belongs_to = "super::account::Entity",
        from = "Column::ToId",
        to = "super::account::Column::Id"
    )]
    CreditRecipient,
}

impl Related<super::cash_account::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Sender.def()
    }
}

impl Related<super::account::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::CreditRecipient.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
