//! The nodes, the network between them, and the clock.

use std::collections::BTreeMap;
use std::time::Duration;

use xchange_protocol::{
    AssetId, Audit, BookView, CallId, Command, CommandError, CommandId, Effect, Engine, Event,
    Input, Message, OrderSpec, OwnOrder, Reply, Timestamp, Trade, TraderId, WalletCall, codec,
    limits,
};
use xchange_trustchain::Identity;

use crate::node::Node;
use crate::{Chain, Disk, START, Spec, market};

const LATENCY: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId(pub usize);

/// A message on its way.
#[derive(Clone, Debug)]
pub struct Envelope {
    pub from: TraderId,
    pub to: TraderId,
    pub message: Message,
}

/// What the network does to messages.
#[derive(Clone, Copy, Default)]
pub struct Weather {
    pub loss_percent: u8,
    pub repeat_percent: u8,
    /// Each message is delayed by up to this many milliseconds, so messages overtake each other.
    pub jitter: u64,
}

/// Where in a batch a node dies.
#[derive(Clone, Copy, Debug)]
pub enum Crash {
    BeforeCommit,
    BeforeEffects,
    AfterEffects,
}

enum Happening {
    Delivery(Envelope),
    WalletCall(NodeId, u32, CallId, AssetId, WalletCall),
}

/// It may alter a message, and says whether to deliver it.
type Filter = Box<dyn FnMut(&mut Envelope) -> bool>;

pub struct World {
    pub now: Timestamp,
    pub chain: Chain,
    pub weather: Weather,
    /// Every message that was sent, delivered or not.
    pub sent: Vec<Envelope>,
    pub(crate) nodes: Vec<Node>,
    rng: fastrand::Rng,
    agenda: BTreeMap<(Timestamp, u64), Happening>,
    counter: u64,
    filter: Filter,
    replies: BTreeMap<CommandId, Result<Reply, CommandError>>,
    /// A node that dies in the batch after this many more that do anything.
    doomed: Option<(NodeId, usize, Crash)>,
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self {
            now: START,
            chain: Chain::default(),
            weather: Weather::default(),
            sent: Vec::new(),
            nodes: Vec::new(),
            rng: fastrand::Rng::with_seed(seed),
            agenda: BTreeMap::new(),
            counter: 0,
            filter: Box::new(|_| true),
            replies: BTreeMap::new(),
            doomed: None,
        }
    }

    /// A world with one matchmaker and `N` traders on the default settings.
    pub fn with_traders<const N: usize>() -> (Self, NodeId, [NodeId; N]) {
        let mut world = Self::new(1);
        let matchmaker = world.add(Spec::matchmaker());
        let traders = [(); N].map(|()| world.add(Spec::trader()));
        (world, matchmaker, traders)
    }

    /// Starts a node that is connected to all others.
    pub fn add(&mut self, spec: Spec) -> NodeId {
        let identity = Identity::from_secret(&std::array::from_fn(|_| self.rng.u8(..)));
        self.nodes.push(Node::new(spec, identity));
        let node = NodeId(self.nodes.len() - 1);
        self.start(node);
        node
    }

    /// Starts a node that is down, from what is on its disk.
    pub fn start(&mut self, node: NodeId) {
        self.nodes[node.0].start(self.now, self.rng.u64(..));
        self.feed(node, Input::Tick);
        for other in self.running().into_iter().filter(|other| *other != node) {
            for (a, b) in [(node, other), (other, node)] {
                self.feed(a, Input::Connected(self.id(b), self.nodes[b.0].spec.config.matchmaker));
            }
        }
    }

    /// Ends a node's process at once.
    pub fn kill(&mut self, node: NodeId) {
        self.nodes[node.0].engine = None;
        for other in self.running() {
            self.feed(other, Input::Disconnected(self.id(node)));
        }
    }

    pub fn restart(&mut self, node: NodeId) {
        self.kill(node);
        self.start(node);
    }

    /// Has a node die in a coming batch, after `batches` that do anything.
    pub fn doom(&mut self, node: NodeId, batches: usize, crash: Crash) {
        self.doomed = Some((node, batches, crash));
    }

    pub fn running(&self) -> Vec<NodeId> {
        (0..self.nodes.len())
            .filter(|index| self.nodes[*index].engine.is_some())
            .map(NodeId)
            .collect()
    }

    /// Lets `filter` alter or drop every message from now on.
    pub fn intercept(&mut self, filter: impl FnMut(&mut Envelope) -> bool + 'static) {
        self.filter = Box::new(filter);
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        while self.step(end) {}
        self.now = end;
    }

    /// Runs until `is_done`, which must be within a virtual hour.
    pub fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let end = self.now + Duration::from_secs(3600);
        while !is_done(self) {
            assert!(self.step(end), "it did not happen within an hour");
        }
    }

    /// Does the next thing that is due by `end`, if there is one.
    fn step(&mut self, end: Timestamp) -> bool {
        let happening = self.agenda.first_key_value().map(|((at, _), _)| (*at, None));
        let timers = self
            .nodes
            .iter()
            .enumerate()
            .filter_map(|(i, node)| Some((node.wakes()?, Some(NodeId(i)))));
        let Some((at, sleeper)) = timers.chain(happening).min().filter(|(at, _)| *at <= end) else {
            return false;
        };
        self.now = self.now.max(at);
        match sleeper.ok_or_else(|| self.agenda.pop_first().unwrap().1) {
            Ok(node) => self.feed(node, Input::Tick),
            Err(Happening::Delivery(Envelope { from, to, message })) => {
                if let Some(index) =
                    self.nodes.iter().position(|node| node.identity.public_key() == to)
                {
                    self.feed(NodeId(index), Input::Message(from, message));
                }
            }
            Err(Happening::WalletCall(node, life, id, asset, call)) => {
                let answer = self.chain.call(self.now, node, &asset, call);
                if self.nodes[node.0].life == life {
                    self.feed(node, Input::Wallet(id, answer));
                }
            }
        }
        true
    }

    /// Gives a node one input, and drives the batch as the real node does.
    fn feed(&mut self, id: NodeId, input: Input) {
        let node = &mut self.nodes[id.0];
        let now = node.clock(self.now);
        let Some(engine) = &mut node.engine else { return };
        engine.handle(now, input);
        let batch = engine.take_batch().unwrap();
        let is_idle = batch.writes.is_empty() && batch.effects.is_empty();
        let mut crash = None;
        if let Some((_, batches, how)) =
            self.doomed.take_if(|(doomed, ..)| *doomed == id && !is_idle)
        {
            crash = (batches == 0).then_some(how);
            self.doomed = batches.checked_sub(1).map(|batches| (id, batches, how));
        }
        if !matches!(crash, Some(Crash::BeforeCommit)) {
            node.disk.commit(batch.writes);
        }
        if matches!(crash, None | Some(Crash::AfterEffects)) {
            batch.effects.into_iter().for_each(|effect| self.carry_out(id, effect));
        }
        if crash.is_some() {
            self.kill(id);
        }
    }

    fn carry_out(&mut self, node: NodeId, effect: Effect) {
        match effect {
            Effect::Send(to, message) => self.post(Envelope { from: self.id(node), to, message }),
            Effect::Wallet(id, asset, call) => {
                self.schedule(
                    LATENCY,
                    Happening::WalletCall(node, self.nodes[node.0].life, id, asset, call),
                );
            }
            Effect::Reply(command, reply) => drop(self.replies.insert(command, reply)),
            Effect::Event(event) => self.nodes[node.0].events.push(event),
        }
    }

    /// Puts a message on the network, by way of its wire encoding.
    pub fn post(&mut self, mut envelope: Envelope) {
        let bytes = codec::encode(&envelope.message);
        assert!(bytes.len() <= limits::MESSAGE_BYTES);
        envelope.message = codec::decode(&bytes).unwrap();
        self.sent.push(envelope.clone());
        if !(self.filter)(&mut envelope) || self.rng.u8(..100) < self.weather.loss_percent {
            return;
        }
        for _ in 0..=u8::from(self.rng.u8(..100) < self.weather.repeat_percent) {
            let delay = LATENCY + Duration::from_millis(self.rng.u64(..=self.weather.jitter));
            self.schedule(delay, Happening::Delivery(envelope.clone()));
        }
    }

    fn schedule(&mut self, delay: Duration, happening: Happening) {
        self.counter += 1;
        self.agenda.insert((self.now + delay, self.counter), happening);
    }

    /// Gives a node a command without waiting for the reply.
    pub fn submit(&mut self, node: NodeId, command: Command) -> CommandId {
        self.counter += 1;
        let id = CommandId(self.counter);
        self.feed(node, Input::Command(id, command));
        id
    }

    /// Runs until a command is answered.
    pub fn reply(&mut self, id: CommandId) -> Result<Reply, CommandError> {
        self.run_until(|world| world.replies.contains_key(&id));
        self.replies.remove(&id).unwrap()
    }

    pub fn command(&mut self, node: NodeId, command: Command) -> Result<Reply, CommandError> {
        let id = self.submit(node, command);
        self.reply(id)
    }

    /// Places an order, and returns its number as soon as it has one.
    pub fn place_now(&mut self, node: NodeId, spec: OrderSpec) -> Result<u64, CommandError> {
        let Reply::Order(own) = self.command(node, Command::PlaceOrder(spec))? else {
            unreachable!()
        };
        Ok(own.order.id.number)
    }

    /// Places an order, and lets a second pass.
    pub fn place(&mut self, node: NodeId, spec: OrderSpec) -> u64 {
        let number = self.place_now(node, spec).unwrap();
        self.run(Duration::from_secs(1));
        number
    }

    pub fn audit(&mut self, auditor: NodeId, subject: NodeId) -> Result<Audit, CommandError> {
        let Reply::Audit(audit) = self.command(auditor, Command::Audit(self.id(subject)))? else {
            unreachable!()
        };
        Ok(audit)
    }

    pub fn book(&mut self, node: NodeId) -> BookView {
        let Ok(Reply::Book(book)) = self.command(node, Command::Book(market("base", "quote")))
        else {
            panic!("no book")
        };
        book
    }

    pub fn id(&self, node: NodeId) -> TraderId {
        self.nodes[node.0].identity.public_key()
    }

    pub fn engine(&self, node: NodeId) -> &Engine {
        self.nodes[node.0].engine.as_ref().expect("the node is down")
    }

    pub fn disk(&self, node: NodeId) -> &Disk {
        &self.nodes[node.0].disk
    }

    pub fn spec_mut(&mut self, node: NodeId) -> &mut Spec {
        &mut self.nodes[node.0].spec
    }

    pub fn events(&self, node: NodeId) -> &[Event] {
        &self.nodes[node.0].events
    }

    pub fn order(&self, node: NodeId, number: u64) -> OwnOrder {
        self.engine(node).order(number).unwrap().unwrap()
    }

    pub fn trades(&self, node: NodeId) -> Vec<Trade> {
        self.engine(node).trades(0, usize::MAX).unwrap()
    }
}
