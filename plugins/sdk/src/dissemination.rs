//! Policies that decide which matchmakers are told of an order.

use self::bindings::exports::xchange::plugin::dissemination as wit;
use crate::{Adapter, Context, Order, Settings, instance};

crate::bindings!("dissemination-policy");

/// A dissemination policy.
pub trait Dissemination: Sized + 'static {
    /// Builds the policy from the operator's settings, or refuses them.
    fn configure(settings: &mut Settings) -> Result<Self, String>;

    /// Chooses among the ids of the reachable matchmakers. The closest to the market come first, so
    /// traders who choose from the front meet.
    fn select<'a>(
        &self,
        order: &Order,
        matchmakers: &'a [String],
        context: &Context,
    ) -> Vec<&'a String>;
}

/// How many matchmakers are told of an order: 1 to 64, and by default 4.
#[derive(Clone, Copy, Debug)]
pub struct Fanout(pub usize);

impl Default for Fanout {
    fn default() -> Self {
        Self(4)
    }
}

impl std::str::FromStr for Fanout {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.trim()
            .parse()
            .ok()
            .filter(|count| (1..=64).contains(count))
            .map(Self)
            .ok_or("it must be 1 to 64")
    }
}

#[doc(hidden)]
pub fn implemented_by<P: Dissemination>() {}

impl<P: Dissemination> wit::Guest for Adapter<P> {
    fn configure(settings: wit::Settings) -> Result<(), String> {
        instance::configure(settings, P::configure)
    }

    fn select(order: wit::Order, matchmakers: Vec<String>, context: wit::Context) -> Vec<u32> {
        let (order, context) = (order.into(), context.into());
        let chosen = instance::with(|policy: &P| policy.select(&order, &matchmakers, &context));
        let positions = chosen.into_iter().filter_map(|id| matchmakers.element_offset(id));
        positions.map(|position| position as u32).collect()
    }
}
