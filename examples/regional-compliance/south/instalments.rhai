// The Southern Trade Office wants only that large trades are paid in parts.
fn clear(trade) {
    instalments(trade.quantity / 100)
}
