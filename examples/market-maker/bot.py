"""Keeps one bid and one ask around a price, through nothing but a node's HTTP API."""

import argparse
import json
import time
import uuid
from collections.abc import Iterator
from decimal import Decimal
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener


class Node:
    def __init__(self, home: Path) -> None:
        self.url = (home / "api.url").read_text().strip()
        self.token = (home / "api.token").read_text().strip()
        self.opener = build_opener(ProxyHandler({}))

    def open(self, path: str, body: object, headers: dict[str, str]) -> HTTPResponse:
        """Tries again while the node is down or busy. That is safe for an order with a key."""
        headers |= {"Authorization": f"Bearer {self.token}"}
        headers |= {"Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        while True:
            try:
                request = Request(self.url + path, data, headers)
                response: HTTPResponse = self.opener.open(request, timeout=60)
                return response
            except HTTPError as refusal:
                if refusal.code not in (429, 503):
                    raise SystemExit(json.load(refusal)["error"]["message"]) from None
            except OSError:
                pass
            time.sleep(1)

    def call(self, path: str, body: object = None) -> Any:
        with self.open(path, body, {}) as response:
            return json.load(response)

    def events(self) -> Iterator[dict[str, str]]:
        """Begins with a gap, and takes up where it was whenever the stream breaks."""
        last = "none"
        while True:
            with self.open("/v1/events", None, {"Last-Event-ID": last}) as stream:
                try:
                    for line in stream:
                        if line.startswith(b"data:"):
                            event = json.loads(line.removeprefix(b"data:"))
                            last = event["id"]
                            yield event
                except (OSError, HTTPException):
                    pass


def quote(node: Node, market: str, size: str, prices: dict[str, Decimal]) -> None:
    """Places an order on each side that has none open."""
    orders = node.call("/v1/orders?unfinished=true")
    resting = {
        o["side"] for o in orders if (o["market"], o["status"]) == (market, "open")
    }
    for side in sorted(prices.keys() - resting):
        order = {"side": side, "quantity": size, "market": market}
        order |= {"price": f"{prices[side]:f}", "expires": "10m"}
        node.call("/v1/orders", order | {"key": str(uuid.uuid4())})
        print(f"{side} {size} at {prices[side]}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", type=Path, required=True)
    parser.add_argument("--market", default="DUMA/DUMB")
    parser.add_argument("--price", type=Decimal, required=True)
    parser.add_argument("--margin", type=Decimal, default=Decimal("0.01"))
    parser.add_argument("--size", default="10")
    args = parser.parse_args()
    node = Node(args.home)
    prices = {"buy": args.price - args.margin, "sell": args.price + args.margin}
    for event in node.events():
        if event["kind"] in ("order", "gap"):
            quote(node, args.market, args.size, prices)


if __name__ == "__main__":
    main()
