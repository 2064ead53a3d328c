"""A validation policy that tries what an order's attribute names, and says what it got."""

import os
import socket
import time
from collections.abc import Callable

from wit_world import exports
from wit_world.exports.validation import Verdict, Verdict_Deny
from wit_world.imports.types import Attribute, Context, Order

ATTEMPTS: dict[str, Callable[[], object]] = {
    "environment": lambda: os.environ.get("XCHANGE"),
    "list": lambda: os.listdir("/"),
    "read": lambda: os.stat("cases.toml"),
    "write": lambda: os.mkdir("made"),
    "socket": lambda: socket.socket().bind(("127.0.0.1", 0)),
    "time": lambda: time.time(),
    "print": lambda: print("hello"),
    "sleep": lambda: time.sleep(60),
    "flood": lambda: [print("x" * 99, flush=True) for _ in range(999)],
    "raise": lambda: 1 // 0,
}


class Validation(exports.Validation):
    def configure(self, given: list[Attribute]) -> None:
        pass

    def validate(self, order: Order, context: Context) -> Verdict:
        try:
            return Verdict_Deny(f"got {ATTEMPTS[order.attributes[0].value]()}")
        except OSError:
            return Verdict_Deny("refused")
