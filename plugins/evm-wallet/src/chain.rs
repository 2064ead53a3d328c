//! The JSON-RPC methods that the wallet uses. Nodes word their errors differently, so nothing here
//! reads an error's text.

use alloy_primitives::{Address, B256, Bytes, U64, U128, U256};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use xchange_sdk::Amount;
use xchange_sdk::wallet::host::MAIN;
use xchange_sdk::wallet::rpc::{self, Error};

use crate::asset::{Call, selector};
use crate::{Rpc, narrow};

/// The codes with which the various nodes report that a call has reverted.
const REVERTED: [i64; 3] = [3, -32_000, -32_015];

#[derive(Deserialize)]
pub(crate) struct Transaction {
    pub(crate) hash: B256,
    pub(crate) from: Address,
    pub(crate) nonce: U64,
    pub(crate) to: Option<Address>,
    pub(crate) value: U256,
    pub(crate) input: Bytes,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Receipt {
    pub(crate) status: U64,
    pub(crate) block_number: U64,
    pub(crate) block_hash: B256,
    pub(crate) logs: Vec<Log>,
}

#[derive(Deserialize)]
pub(crate) struct Log {
    pub(crate) address: Address,
    pub(crate) topics: Vec<B256>,
    pub(crate) data: Bytes,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Block<T> {
    pub(crate) hash: B256,
    base_fee_per_gas: Option<U128>,
    pub(crate) transactions: Vec<T>,
}

fn call<T: DeserializeOwned>(method: &str, params: Value) -> Rpc<T> {
    rpc::call(MAIN, "", method, params)
}

fn number(method: &str, params: Value) -> Rpc<u64> {
    call::<U64>(method, params).map(|number| number.to())
}

pub(crate) fn id() -> Rpc<u64> {
    number("eth_chainId", json!([]))
}

pub(crate) fn height() -> Rpc<u64> {
    number("eth_blockNumber", json!([]))
}

pub(crate) fn nonce(account: Address, block: u64) -> Rpc<u64> {
    number("eth_getTransactionCount", json!([account, U64::from(block)]))
}

pub(crate) fn pending_nonce(account: Address) -> Rpc<u64> {
    number("eth_getTransactionCount", json!([account, "pending"]))
}

pub(crate) fn balance(account: Address, block: u64) -> Rpc<Amount> {
    call("eth_getBalance", json!([account, U64::from(block)])).map(narrow)
}

pub(crate) fn has_code(account: Address) -> Rpc<bool> {
    call::<Bytes>("eth_getCode", json!([account, "latest"])).map(|code| !code.is_empty())
}

/// The first word that a contract's function returns.
fn read(contract: Address, input: Vec<u8>, block: Value) -> Rpc<Option<U256>> {
    let output: Bytes =
        call("eth_call", json!([{ "to": contract, "data": Bytes::from(input) }, block]))?;
    Ok(output.get(..32).map(U256::from_be_slice))
}

pub(crate) fn token_balance(token: Address, account: Address, block: u64) -> Rpc<Amount> {
    let input = [selector("balanceOf(address)"), account.into_word().to_vec()].concat();
    Ok(narrow(
        read(token, input, json!(U64::from(block)))?
            .ok_or("the contract is no ERC-20 token".to_owned())?,
    ))
}

/// `None` for a token that does not say, which the standard allows.
pub(crate) fn decimals(token: Address) -> Rpc<Option<U256>> {
    match read(token, selector("decimals()"), json!("latest")) {
        Err(Error { code: Some(code), .. }) if REVERTED.contains(&code) => Ok(None),
        answer => answer,
    }
}

/// It fails if the call would, so a payment that cannot succeed is never signed.
pub(crate) fn gas(from: Address, Call { to, value, input }: &Call) -> Rpc<u64> {
    let request = json!({ "from": from, "to": to, "value": value, "data": input });
    if value.is_zero() && call::<Bytes>("eth_call", json!([request, "latest"]))?[..] == [0; 32] {
        return Err("the token refuses the transfer".to_owned().into());
    }
    number("eth_estimateGas", json!([request]))
}

pub(crate) fn base_fee() -> Rpc<u128> {
    let block: Block<B256> = call("eth_getBlockByNumber", json!(["latest", false]))?;
    Ok(block.base_fee_per_gas.ok_or("the chain does not have EIP-1559".to_owned())?.to())
}

pub(crate) fn tip() -> Rpc<u128> {
    call::<U128>("eth_maxPriorityFeePerGas", json!([])).map(|tip| tip.to())
}

pub(crate) fn send(raw: &Bytes) -> Rpc<B256> {
    call("eth_sendRawTransaction", json!([raw]))
}

pub(crate) fn transaction(hash: B256) -> Rpc<Option<Transaction>> {
    call("eth_getTransactionByHash", json!([hash]))
}

pub(crate) fn receipt(hash: B256) -> Rpc<Option<Receipt>> {
    call("eth_getTransactionReceipt", json!([hash]))
}

pub(crate) fn block_hash(block: u64) -> Rpc<Option<B256>> {
    call::<Option<Block<B256>>>("eth_getBlockByNumber", json!([U64::from(block), false]))
        .map(|block| Some(block?.hash))
}

pub(crate) fn block_transactions(block: u64) -> Rpc<Vec<Transaction>> {
    let block: Block<Value> = call("eth_getBlockByNumber", json!([U64::from(block), true]))?;
    // A chain's own system transactions may lack fields.
    Ok(block
        .transactions
        .into_iter()
        .filter_map(|mined| serde_json::from_value(mined).ok())
        .collect())
}
