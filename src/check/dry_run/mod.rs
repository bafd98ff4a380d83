//! Decisions that have no effect: a bundle's own tests, and the steps that `explain` shows.

mod explanation;
pub mod suite;

pub use explanation::DecisionSteps;
