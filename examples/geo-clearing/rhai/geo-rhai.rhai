// Trades only with counterparties whose `location` is within `radius_km`.

const RADIUS_KM = setting("radius_km", 100).to_float();

fn clear(trade) {
    let km = distance_km(trade.ours.attributes.location, trade.theirs.attributes.location);
    if km == () {
        deny("a location is missing or malformed")
    } else if km > RADIUS_KM {
        deny(`${km.round().to_int()} km away`)
    } else {
        allow()
    }
}
