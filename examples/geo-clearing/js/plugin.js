// Trades only with counterparties whose `location` is within `radius_km`.

/** @import { Order } from "xchange:plugin/types@1.0.0" */

const EARTH_RADIUS_KM = 6371;
// Plain decimals only: Number() also takes "", "0x10" and "NaN".
const DEGREES = / *([+-]?(?:\d+\.?\d*|\.\d+)) */.source;
const PLACE = new RegExp(`^${DEGREES},${DEGREES}$`);

let radiusKm = 100;

/**
 * @param {Order} order
 * @returns {number[] | undefined} latitude and longitude in radians
 */
function place(order) {
  const text = order.attributes.find(({ name }) => name === "location")?.value ?? "";
  const [north, east] = PLACE.exec(text)?.slice(1).map(Number) ?? [NaN, NaN];
  const isOnEarth = Math.abs(north) <= 90 && Math.abs(east) <= 180;
  return isOnEarth ? [north, east].map((degrees) => (degrees * Math.PI) / 180) : undefined;
}

/**
 * @param {number[]} a
 * @param {number[]} b
 */
function distanceKm(a, b) {
  const [north, east] = [0, 1].map((i) => Math.sin((b[i] - a[i]) / 2));
  const haversine = north ** 2 + Math.cos(a[0]) * Math.cos(b[0]) * east ** 2;
  return 2 * EARTH_RADIUS_KM * Math.asin(Math.sqrt(Math.min(haversine, 1)));
}

/** @type {typeof import("xchange:plugin/clearing@1.0.0")} */
export const clearing = {
  configure(given) {
    for (const { name, value } of given) {
      if (name !== "radius_km" || !/^\d+$/.test(value)) throw `${name}: only radius_km, a whole number, can be set`;
      radiusKm = Number(value);
    }
  },

  clear({ ours, theirs }) {
    const [here, there] = [ours, theirs].map(place);
    if (!here || !there) return { tag: "deny", val: "a location is missing or malformed" };
    const km = distanceKm(here, there);
    return km > radiusKm ? { tag: "deny", val: `${Math.round(km)} km away` } : { tag: "allow" };
  },
};
