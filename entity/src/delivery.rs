//! One request to a webhook's endpoint, with its attempts.

use sea_orm::entity::prelude::*;

use crate::enums::DeliveryStatus;

crate::table! {
    #[derive(Clone, Debug, Default, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "deliveries")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub webhook_id: i64,
        #[sea_orm(primary_key, auto_increment = false)]
        pub number: i64,
        pub status: DeliveryStatus,
        pub updated_at: i64,
        pub body: String,
        pub place: Option<i64>,
        pub held_for: i64,
    }
}

#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
pub enum Relation {
    #[sea_orm(
        belongs_to = "super::webhook::Entity",
        from = "Column::WebhookId",
        to = "super::webhook::Column::Id"
    )]
    Webhook,
}

impl Related<super::webhook::Entity> for Entity {
    fn to() -> RelationDef {
        Relation::Webhook.def()
    }
}

impl ActiveModelBehavior for ActiveModel {}
