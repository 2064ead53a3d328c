//! What the API takes and returns, and what `--json` prints.
//!
//! Amounts and prices are decimal strings in whole units, assets are this node's tickers, and times
//! are RFC 3339 in UTC. A later release may add fields, and values of `status` and `kind`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

macro_rules! views {
    ($($(#[$meta:meta])* pub struct $name:ident $body:tt)*) => {
        $(
            #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
            #[non_exhaustive]
            $(#[$meta])*
            pub struct $name $body
        )*
    };
}

mod plugins;
mod rules;

pub use plugins::{
    Answer, Decision, DecisionFilter, Explanation, NewPlugin, Opinion, Plugin, Reason,
};

pub use rules::{Bundle, Certificate, NewBundle, NewCertificate, NewTrust, Provenance, Trust};

views! {
    /// A running node.
    pub struct Status {
        /// Its name as a trader, and its libp2p peer id.
        pub id: String,
        /// Its release.
        pub version: String,
        /// The network that it is on.
        pub network: String,
        /// What others can put in their `bootstrap` setting.
        pub addresses: Vec<String>,
        /// How many peers are connected.
        pub peers: usize,
        /// Whether it matches orders for others.
        pub matchmaker: bool,
        /// How many matchmakers it can reach, itself included.
        pub matchmakers: usize,
        /// The length of its chain.
        pub blocks: u64,
        /// The trade messages that it has sent since it started.
        pub messages_sent: u64,
        /// Their bytes, without those of the transport.
        pub bytes_sent: u64,
        /// The same of those that it has received.
        pub bytes_received: u64,
        /// What needs the operator's attention, oldest first.
        pub alerts: Vec<Alert>,
    }

    /// A peer that is connected, or a matchmaker that this node remembers.
    #[derive(Default)]
    pub struct Peer {
        /// Its id.
        pub id: String,
        /// Whether it is connected now.
        pub connected: bool,
        /// Whether it matches orders for others.
        pub matchmaker: bool,
        /// Whether it is one of this node's witnesses.
        pub witness: bool,
        /// Whether others can reach this node through it.
        pub relay: bool,
        /// Whether it is in the `bootstrap` setting.
        pub bootstrap: bool,
        /// What messages to it take: `tcp`, `quic` or `relay`.
        pub transport: Option<String>,
        /// The other end of that connection.
        pub remote: Option<String>,
        /// Where it can be dialled.
        pub addresses: Vec<String>,
        /// What it says that it runs.
        pub agent: Option<String>,
        /// How long its last ping took.
        pub round_trip_microseconds: Option<u64>,
        /// When it connected.
        pub since: Option<String>,
    }

    /// Something that needs the operator's attention.
    pub struct Alert {
        /// When it last happened.
        pub time: String,
        /// What happened.
        pub message: String,
        /// How often.
        pub count: u64,
    }

    /// Which part of a list to return. To read on, give the id of the last item as `after`. A page
    /// with fewer items than its limit is the last.
    #[serde(default, deny_unknown_fields)]
    pub struct Page {
        /// The id of the item before the first.
        pub after: Option<String>,
        /// The most items, from 1 to 10,000. The default is 1,000.
        pub limit: u32,
        /// Whether the list runs from the newest to the oldest.
        pub newest_first: bool,
        /// Only what is open or has a trade under way.
        pub unfinished: bool,
    }

    /// An order to be placed.
    #[serde(deny_unknown_fields)]
    pub struct NewOrder {
        /// `buy` or `sell`.
        pub side: String,
        /// How much of the base asset.
        pub quantity: String,
        /// `BASE/QUOTE`.
        pub market: String,
        /// The worst acceptable price, in the quote asset per whole unit of the base asset.
        pub price: String,
        /// The fewest instalments to pay in, from 1 to 100. The default is 1.
        #[serde(default)]
        pub instalments: Option<u32>,
        /// How long it stays open, such as `90s`. The default is a day.
        #[serde(default)]
        pub expires: Option<String>,
        /// Signed, public facts for policies to read.
        #[serde(default)]
        pub attributes: BTreeMap<String, String>,
    }

    /// An order of this node, in the orientation in which it was typed.
    pub struct Order {
        /// The node's id, a dot and the order's number. The number alone also names it.
        pub id: String,
        /// `BASE/QUOTE`.
        pub market: String,
        /// `buy` or `sell`.
        pub side: String,
        /// `open`, `completed`, `cancelled` or `expired`.
        pub status: String,
        /// How much of the base asset it trades in all.
        pub quantity: String,
        /// How much its completed trades add up to.
        pub filled: String,
        /// How much is in negotiations and unfinished trades.
        pub reserved: String,
        /// Its limit.
        pub price: String,
        /// The fewest instalments that it asks for.
        pub instalments: u8,
        /// Its attributes.
        pub attributes: BTreeMap<String, String>,
        /// When it was placed.
        pub created: String,
        /// When it expires.
        pub expires: String,
        /// What keeps it from trading, or why it closed short of its quantity.
        pub note: Option<String>,
    }

    /// A trade of this node, in the orientation of its own order.
    pub struct Trade {
        /// The same on both sides.
        pub id: String,
        /// `agreeing`, `clearing`, `settling`, `finalizing`, `completed` or `cancelled`; or `late`,
        /// if a payment is claimed after the cancellation.
        pub status: String,
        /// `initiator`, who pays first, or `responder`.
        pub role: String,
        /// The other trader's id.
        pub counterparty: String,
        /// The id of this node's order.
        pub order: String,
        /// `BASE/QUOTE`.
        pub market: String,
        /// `buy` or `sell`.
        pub side: String,
        /// How much of the base asset changes hands.
        pub quantity: String,
        /// How much of the quote asset changes hands.
        pub total: String,
        /// The total over the quantity.
        pub price: String,
        /// In how many payments each side pays.
        pub instalments: u8,
        /// Both sides' payments so far, in turn.
        pub payments: Vec<Payment>,
        /// When it was agreed.
        pub agreed: String,
        /// When it was completed or cancelled.
        pub ended: Option<String>,
        /// What holds it up, or why it was cancelled.
        pub problem: Option<String>,
        /// What this node's final payments add up to.
        pub paid: String,
        /// What the counterparty's final payments add up to.
        pub received: String,
        /// The payment that it waits for.
        pub due: Option<Due>,
        /// What the operator can do about it.
        pub advice: Option<String>,
    }

    /// The payment that a trade waits for.
    pub struct Due {
        /// `sent` if this node owes it, and `received` if the counterparty does.
        pub direction: String,
        /// In what.
        pub asset: String,
        /// How much.
        pub amount: String,
        /// Its deadline.
        pub by: String,
    }

    /// The signed record of one trade.
    pub struct Evidence {
        /// The version of this file.
        pub format: u32,
        /// The name of the network that the blocks were signed for.
        pub network: String,
        /// The trade's id.
        pub trade: String,
        /// Both sides' blocks in hexadecimal, in the order of events.
        pub blocks: Vec<String>,
        /// A fraud proof against the counterparty in hexadecimal, if there is one.
        pub fraud_proof: Option<String>,
    }

    /// What [`Evidence`] proves. It cannot show that nothing was left out, or that a claimed payment
    /// is real.
    pub struct EvidenceReport {
        /// Whether it has no flaw.
        pub sound: bool,
        /// The trade's id.
        pub trade: String,
        /// What each valid block states.
        pub findings: Vec<String>,
        /// What is wrong with the others.
        pub flaws: Vec<String>,
    }

    /// One payment in a trade.
    pub struct Payment {
        /// `sent` or `received`.
        pub direction: String,
        /// Which instalment of its payer it is, from 1.
        pub instalment: u8,
        /// What was paid.
        pub asset: String,
        /// How much.
        pub amount: String,
        /// Its id on the asset's chain.
        pub transaction: String,
        /// `pending` or `final`.
        pub status: String,
        /// When this node made it, or heard of it.
        pub time: String,
    }

    /// The open orders of a market, in the orientation that was asked for.
    pub struct Book {
        /// The requests, best first.
        pub bids: Vec<Listing>,
        /// The offers, best first.
        pub asks: Vec<Listing>,
        /// Whether a matchmaker has more orders than it showed.
        pub truncated: bool,
    }

    /// One order in a book.
    pub struct Listing {
        /// The order's id.
        pub id: String,
        /// Who placed it.
        pub trader: String,
        /// Its limit.
        pub price: String,
        /// How much of the base asset is left.
        pub quantity: String,
        /// Its attributes, which anyone can make up.
        pub attributes: BTreeMap<String, String>,
        /// When it expires.
        pub expires: String,
    }

    /// A wallet's funds.
    pub struct Balance {
        /// What it holds.
        pub total: String,
        /// What no order, trade or withdrawal has reserved.
        pub available: String,
    }

    /// Where to deposit an asset.
    pub struct Address {
        /// The asset.
        pub asset: String,
        /// The address.
        pub address: String,
    }

    /// A withdrawal to be made.
    #[serde(deny_unknown_fields)]
    pub struct NewWithdrawal {
        /// What to pay.
        pub asset: String,
        /// How much must arrive. The fee comes on top.
        pub amount: String,
        /// Where.
        pub address: String,
        /// A name of your choice. A repeat with the same one pays nothing and gets the same
        /// transaction, so a request whose answer was lost can be sent again. By default it is random.
        #[serde(default)]
        pub id: Option<String>,
    }

    /// A withdrawal that the node has stored, and broadcasts until it is final.
    pub struct Withdrawal {
        /// The name under which it can be repeated safely.
        pub id: String,
        /// What is paid.
        pub asset: String,
        /// How much.
        pub amount: String,
        /// Where.
        pub address: String,
        /// Its id on the asset's chain.
        pub transaction: String,
        /// Why the first broadcast failed, if it did. Do not repeat the withdrawal: the node does.
        pub problem: Option<String>,
    }

    /// One line of a wallet's history.
    pub struct Movement {
        /// `sent` or `received`.
        pub direction: String,
        /// How much.
        pub amount: String,
        /// The other side's address, if the chain tells.
        pub address: Option<String>,
        /// Its id on the asset's chain.
        pub transaction: String,
        /// How many confirmations it has.
        pub confirmations: u32,
        /// When, if the chain tells.
        pub time: Option<String>,
    }

    /// What a trader's chain shows.
    pub struct Audit {
        /// The trader.
        pub trader: String,
        /// The trades in which it is due to pay, and the unclosed ones in which it pays second.
        pub responsibilities: u32,
        /// How many of those it claims to have paid, though this node could not confirm that.
        pub unverified: u32,
        /// What it could keep by stopping now. An asset without a ticker is in smallest units.
        pub at_stake: BTreeMap<String, String>,
        /// How many trades it has finished.
        pub finished: u64,
        /// How many of its agreements were cancelled.
        pub cancelled: u64,
        /// Whether this node holds a fraud proof against it.
        pub fraud: bool,
        /// How many of its blocks were verified.
        pub blocks: u64,
    }

    /// One block of a chain.
    pub struct Block {
        /// Whose chain.
        pub creator: String,
        /// Its height, from 1.
        pub sequence: u64,
        /// Its hash.
        pub hash: String,
        /// The hash of the block before it.
        pub previous: String,
        /// When it was made, by its creator's clock.
        pub time: String,
        /// `order`, `agreement`, `payment`, `receipt`, `trade-done` or `cancellation`.
        pub kind: String,
        /// The trade that it belongs to.
        pub trade: Option<String>,
        /// Who holds its other half.
        pub partner: Option<String>,
        /// The height of that half, if this node has it.
        pub partner_sequence: Option<u64>,
    }

    /// The result of checking every stored block.
    pub struct LedgerReport {
        /// Whether nothing is wrong.
        pub sound: bool,
        /// How many chains have a stored block.
        pub chains: u64,
        /// How many blocks were checked.
        pub blocks: u64,
        /// How many flaws there are.
        pub flaw_count: u64,
        /// The first hundred of them.
        pub flaws: Vec<String>,
    }

    /// Something that happened in the node.
    pub struct Event {
        /// When, to the microsecond.
        pub time: String,
        /// `order`, `match`, `negotiation`, `agreement`, `payment`, `finalization` or `alert`.
        pub kind: String,
        /// The id of the order that it concerns.
        pub order: Option<String>,
        /// The id of the trade that it concerns.
        pub trade: Option<String>,
        /// What happened, for people.
        pub message: String,
    }
}

impl Default for Page {
    fn default() -> Self {
        Self { after: None, limit: 1000, newest_first: false, unfinished: false }
    }
}

impl Page {
    /// The first page of what is open or has a trade under way.
    pub fn unfinished() -> Self {
        Self { unfinished: true, ..Self::default() }
    }
}

impl NewOrder {
    /// A request to buy `quantity` in `market` at up to `price`.
    pub fn buy(quantity: &str, market: &str, price: &str) -> Self {
        let [side, quantity, market, price] = ["buy", quantity, market, price].map(String::from);
        Self {
            side,
            quantity,
            market,
            price,
            instalments: None,
            expires: None,
            attributes: BTreeMap::new(),
        }
    }

    /// An offer to sell `quantity` in `market` at `price` or better.
    pub fn sell(quantity: &str, market: &str, price: &str) -> Self {
        Self { side: "sell".into(), ..Self::buy(quantity, market, price) }
    }
}

impl NewWithdrawal {
    /// A payment of `amount` of `asset` to `address`, with a random id.
    pub fn new(amount: &str, asset: &str, address: &str) -> Self {
        Self {
            asset: asset.into(),
            amount: amount.into(),
            address: address.into(),
            id: Some(Self::random_id()),
        }
    }

    pub(crate) fn random_id() -> String {
        format!("{:x}{:016x}", crate::render::now().0, getrandom::u64().unwrap_or_default())
    }
}
