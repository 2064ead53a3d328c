//! Policies that decide whether an order is acceptable in itself.

use self::bindings::exports::xchange::plugin::validation as wit;
use crate::{Adapter, Context, Order, Settings, instance};

crate::bindings!("validation-policy");

/// Whether an order is acceptable.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is.
    Allow,
    /// It is not, for this reason.
    Deny(String),
}

/// A validation policy.
pub trait Validation: Sized + 'static {
    /// Builds the policy from the operator's settings, or refuses them.
    fn configure(settings: &mut Settings) -> Result<Self, String>;

    /// Judges an order that this node places, lists or meets.
    fn validate(&self, order: &Order, context: &Context) -> Verdict;
}

#[doc(hidden)]
pub fn implemented_by<P: Validation>() {}

impl<P: Validation> wit::Guest for Adapter<P> {
    fn configure(settings: wit::Settings) -> Result<(), String> {
        instance::configure(settings, P::configure)
    }

    fn validate(order: wit::Order, context: wit::Context) -> wit::Verdict {
        match instance::with(|policy: &P| policy.validate(&order.into(), &context.into())) {
            Verdict::Allow => wit::Verdict::Allow,
            Verdict::Deny(reason) => wit::Verdict::Deny(reason),
        }
    }
}
