//! Policies that decide which resting orders match a new one.

use self::bindings::exports::xchange::plugin::matching as wit;
use self::bindings::xchange::plugin::book;
use crate::{Adapter, Context, Order, Settings, Side, instance};

crate::bindings!("matching-policy");

/// An order's place in the book. It means nothing outside the current call.
pub type Entry = u64;

/// An order that could trade with the one being matched.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// What to return in order to choose it.
    pub entry: Entry,
    /// The order.
    pub order: Order,
}

/// The candidates for one order. They cross the sandbox's boundary only as far as you read.
#[derive(Clone)]
pub struct Book(Option<Vec<Order>>);

impl Book {
    /// A book of these candidates, in order of arrival, for tests. Their entries count from 0.
    pub fn of(orders: Vec<Order>) -> Self {
        Self(Some(orders))
    }

    /// Best price first, and earliest arrival within a price.
    pub fn by_price(&self) -> impl Iterator<Item = Candidate> + use<> {
        self.read(book::Ordering::PriceTime)
    }

    /// Earliest arrival first.
    pub fn by_arrival(&self) -> impl Iterator<Item = Candidate> + use<> {
        self.read(book::Ordering::Arrival)
    }

    fn read(&self, ordering: book::Ordering) -> Cursor {
        let orders = (0..).zip(self.0.iter().flatten().cloned());
        let mut given: Vec<_> = orders.map(|(entry, order)| Candidate { entry, order }).collect();
        if ordering == book::Ordering::PriceTime {
            given.sort_by(|a, b| match a.order.side {
                Side::Sell => a.order.price.cmp(&b.order.price),
                Side::Buy => b.order.price.cmp(&a.order.price),
            });
        }
        Cursor {
            ordering,
            batch: given.into_iter(),
            after: None,
            next_size: u32::from(self.0.is_none()),
        }
    }
}

/// Reads batches that double in size, since most calls need only the first order or two.
struct Cursor {
    ordering: book::Ordering,
    batch: std::vec::IntoIter<Candidate>,
    after: Option<Entry>,
    /// 0 once the end has been seen.
    next_size: u32,
}

impl Iterator for Cursor {
    type Item = Candidate;

    fn next(&mut self) -> Option<Candidate> {
        if self.batch.len() == 0 && self.next_size > 0 {
            let batch = book::read(self.ordering, self.after, self.next_size);
            let is_full = batch.len() == self.next_size as usize;
            self.next_size = if is_full { (self.next_size * 2).min(64) } else { 0 };
            self.after = batch.last().map(|last| last.entry);
            let batch =
                batch.into_iter().map(|c| Candidate { entry: c.entry, order: c.order.into() });
            self.batch = batch.collect::<Vec<_>>().into_iter();
        }
        self.batch.next()
    }
}

/// The first of `candidates` that together could fill `order`, up to the 32 that count.
pub fn enough_to_fill(
    order: &Order,
    candidates: impl IntoIterator<Item = Candidate>,
) -> Vec<Entry> {
    let (mut entries, mut wanted) = (Vec::new(), order.remaining);
    for candidate in candidates.into_iter().take(32) {
        entries.push(candidate.entry);
        wanted = wanted.saturating_sub(candidate.order.remaining);
        if wanted == 0 {
            break;
        }
    }
    entries
}

/// A matching policy.
pub trait Matching: Sized + 'static {
    /// Builds the policy from the operator's settings, or refuses them.
    fn configure(settings: &mut Settings) -> Result<Self, String>;

    /// The entries that match `order`, best first.
    fn rank(&self, order: &Order, book: &Book, context: &Context) -> Vec<Entry>;
}

#[doc(hidden)]
pub fn implemented_by<P: Matching>() {}

impl<P: Matching> wit::Guest for Adapter<P> {
    fn configure(settings: wit::Settings) -> Result<(), String> {
        instance::configure(settings, P::configure)
    }

    fn rank(order: wit::Order, context: wit::Context) -> Vec<Entry> {
        instance::with(|policy: &P| policy.rank(&order.into(), &Book(None), &context.into()))
    }
}
