//! How the command line spells the values of types from other modules.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::authoring::proof::Change;
use crate::check::identity::jwt::Algorithm;
use crate::check::vocabulary::CredentialKind;

impl ValueEnum for CredentialKind {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(self.name().into())
    }
}

impl ValueEnum for Algorithm {
    fn value_variants<'a>() -> &'a [Self] {
        use Algorithm::*;
        &[RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, ES512, EdDSA, HS256, HS384, HS512]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        Some(PossibleValue::new(format!("{self:?}")))
    }
}

impl ValueEnum for Change {
    fn value_variants<'a>() -> &'a [Self] {
        &[Self::Wider, Self::Narrower]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        match self {
            Self::Wider => Some("wider".into()),
            Self::Narrower => Some("narrower".into()),
            // `--fail-on` cannot name it, because it always fails.
            Self::Unknown => None,
        }
    }
}
