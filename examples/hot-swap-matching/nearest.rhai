// Among the orders within the price limit, the nearest go first.

fn rank(order, book) {
    let here = order.attributes.location;
    let nearest = book.by_price().lowest_by(|other| distance_km(here, other.attributes.location) ?? 99999);
    enough_to_fill(order, nearest)
}
