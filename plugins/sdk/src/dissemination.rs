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

/// The first `count` of `matchmakers` in an order that `seed` decides.
pub fn shuffled<'a>(
    seed: u64,
    matchmakers: impl IntoIterator<Item = &'a String>,
    count: usize,
) -> Vec<&'a String> {
    let mut ranked: Vec<_> = matchmakers.into_iter().map(|id| (hash(seed, id), id)).collect();
    ranked.sort_unstable();
    ranked.into_iter().take(count).map(|(_, id)| id).collect()
}

/// FNV-1a with a final mix.
fn hash(seed: u64, text: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    let hash = text.bytes().fold(seed ^ 0xcbf2_9ce4_8422_2325, step);
    (hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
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
