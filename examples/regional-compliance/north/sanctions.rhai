fn clear(trade) {
    if listed("sanctioned", trade.theirs.trader) { deny("the trader is under sanctions") } else { allow() }
}
