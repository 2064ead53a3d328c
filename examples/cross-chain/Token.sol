// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity ^0.8.24;

/// As much of ERC-20 as a wallet uses. Its owner can pause it, which makes transfers fail.
contract Token {
    uint8 public constant decimals = 6;
    address private immutable OWNER = msg.sender;
    bool private paused;
    mapping(address => uint256) public balanceOf;

    event Transfer(address indexed from, address indexed to, uint256 value);

    constructor() {
        balanceOf[msg.sender] = 1e9 * 10 ** decimals;
    }

    function setPaused(bool value) external {
        require(msg.sender == OWNER, "only the owner");
        paused = value;
    }

    function transfer(address to, uint256 value) external returns (bool) {
        require(!paused, "paused");
        balanceOf[msg.sender] -= value;
        balanceOf[to] += value;
        emit Transfer(msg.sender, to, value);
        return true;
    }
}
