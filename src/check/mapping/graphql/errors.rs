//! A denial in the form that GraphQL clients expect.

use serde_json::{Value, json};

use crate::common::refusal::{ClientError, Reason, Refusal};

pub fn response(refusal: &Refusal) -> Value {
    let ClientError { status, code, message } = refusal.reason.public();
    let message = match (refusal.reason, &refusal.field) {
        (Reason::GraphqlInvalid | Reason::GraphqlLimit, _) => {
            format!("{message} Cause: {}.", refusal.detail)
        }
        (_, Some(field)) => format!("{message} Field: {field}."),
        (_, None) => message.to_owned(),
    };
    // GraphQL clients know this code, and refresh their token on it.
    let code = if status == 401 { "UNAUTHENTICATED".to_owned() } else { code.to_uppercase() };
    let extensions = match &refusal.field {
        Some(field) => json!({"code": code, "field": field}),
        None => json!({"code": code}),
    };
    let result = json!({"errors": [{"message": message, "extensions": extensions}]});
    match refusal.batch_size {
        Some(size) => vec![result; size.into()].into(),
        None => result,
    }
}
