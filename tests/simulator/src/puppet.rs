//! A peer whose every block and message a test writes by hand.

use std::time::Duration;

use xchange_protocol::{Amount, Entry, Message, OrderId, OrderSpec, RequestId, TraderId};
use xchange_trustchain::{Block, Content, Identity, Ledger};

use crate::node::{Contents, network};
use crate::{Envelope, NodeId, START, World};

pub struct Puppet {
    ledger: Ledger<Contents>,
}

impl Puppet {
    pub fn new(key: u8) -> Self {
        Self {
            ledger: Ledger::open(Contents::new(), network(), Identity::from_secret(&[key; 32]))
                .unwrap(),
        }
    }

    pub fn id(&self) -> TraderId {
        self.ledger.head().creator
    }

    /// Appends a block, which is a root if there is a partner.
    pub fn sign(&mut self, partner: Option<TraderId>, entry: &Entry) -> Block {
        let (kind, payload) = entry.to_content();
        let content = Content { kind, timestamp: START.0, payload: &payload };
        self.ledger.append(partner.as_slice(), content).unwrap().into_block()
    }

    /// Sends a message, and returns what the node sends back within a few milliseconds.
    pub fn say(&self, world: &mut World, to: NodeId, message: Message) -> Vec<Message> {
        let before = world.sent.len();
        world.post(Envelope { from: self.id(), to: world.id(to), message });
        world.run(Duration::from_millis(5));
        let answers = world.sent[before..].iter().filter(|envelope| envelope.to == self.id());
        answers.map(|envelope| envelope.message.clone()).collect()
    }

    /// Sends a matchmaker a request, and returns the orders in its answer.
    pub fn ask(
        &self,
        world: &mut World,
        to: NodeId,
        message: impl FnOnce(RequestId) -> Message,
    ) -> Vec<OrderId> {
        let answers = self.say(world, to, message(RequestId(7)));
        let [Message::Match { request: RequestId(7), matches, .. }] = &answers[..] else {
            panic!("{answers:?}")
        };
        matches
            .iter()
            .map(|(block, ..)| OrderId { trader: block.creator(), number: block.sequence() })
            .collect()
    }

    /// Signs and announces an order. Returns its id and its matches.
    pub fn list(
        &mut self,
        world: &mut World,
        to: NodeId,
        spec: OrderSpec,
    ) -> (OrderId, Vec<OrderId>) {
        let block = self.sign(None, &Entry::Order(spec));
        let id = OrderId { trader: self.id(), number: block.sequence() };
        (id, self.announce(world, to, block))
    }

    pub fn announce(&self, world: &mut World, to: NodeId, block: Block) -> Vec<OrderId> {
        self.ask(world, to, |request| Message::Order { request, block, filled: Amount::ZERO })
    }

    /// Reports that `filled` of an order is traded in all.
    pub fn report(&self, world: &mut World, to: NodeId, order: u64, filled: u128) {
        let (filled, expires) = (Amount(filled), crate::ask(1, 1).expires);
        self.ask(world, to, |request| Message::TradeDone { request, order, filled, expires });
    }

    pub fn cancel(&self, world: &mut World, to: NodeId, order: u64) {
        let expires = crate::ask(1, 1).expires;
        self.ask(world, to, |request| Message::CancelOrder { request, order, expires });
    }
}
