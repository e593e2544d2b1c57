"""Ask MISO's Data Exchange API for a day's rows, a page at a time."""

import ipaddress
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import httpx

from connectors.miso.transfer import Failure, Pacer, check_status
from replay.errors import InputError

API_URL = "https://apim.misoenergy.org"
KEY, ADDRESS = "MISO_API_KEY", "MISO_API_URL"
# Each of MISO's products may have a key of its own. These names are also gridstatus's.
PRODUCT_KEYS = {
    "pricing": "MISO_API_PRICING_SUBSCRIPTION_KEY",
    "lgi": "MISO_API_LOAD_GENERATION_AND_INTERCHANGE_SUBSCRIPTION_KEY",
}
LEAST_PAUSE_SECONDS = 0.65  # it allows 100 calls a minute
MAX_PAGES = 24_000  # its quota for a day
MAX_PAGE_BYTES = 256 * 2**20
_THROTTLED_SECONDS = 60
Row = dict[str, Any]


class Absent(Exception):
    """The API has nothing for that day."""


@dataclass(frozen=True)
class Access:
    address: str
    keys: Mapping[str, str] = field(repr=False)  # by product

    @classmethod
    def from_environment(cls, *, mirrored: bool) -> Self:
        """Whoever names a mirror of the reports gets them from it, unless the API's address is given too."""
        keys, address = {}, os.environ.get(ADDRESS, "").strip()
        for product, own in PRODUCT_KEYS.items() if address or not mirrored else ():
            name = own if os.environ.get(own, "").strip() else KEY
            if key := os.environ.get(name, "").split(",")[0].strip():
                if not re.fullmatch(r"[!-~]+", key):
                    raise InputError(
                        f"{name} holds a space or a character that no key has. Copy the key again."
                    )
                keys[product] = key
        if keys and address and not _is_safe(address):
            raise InputError(
                f"{ADDRESS} must start with https://, as {API_URL} does, or the key could be read on its way."
            )
        return cls(address or API_URL, keys)


def _is_safe(address: str) -> bool:
    with suppress(httpx.InvalidURL, ValueError):
        url = httpx.URL(address)
        if url.scheme == "https":
            return bool(url.host)
        return url.scheme == "http" and (
            url.host == "localhost" or ipaddress.ip_address(url.host).is_loopback
        )
    return False


class Exchange:
    """The key goes only in a header and only to one address: no redirect is followed."""

    def __init__(
        self,
        access: Access,
        headers: dict[str, str],
        pause_seconds: float,
        retries: int,
        sleep: Callable[[float], None],
    ) -> None:
        self._keys = access.keys
        self.pacer = Pacer(max(pause_seconds, LEAST_PAUSE_SECONDS), retries, sleep)
        self.refused: dict[str, str] = {}  # the products that may not be asked again, and why
        encrypted = httpx.URL(access.address).scheme == "https"  # else a proxy could read the key
        self.client = httpx.Client(
            base_url=access.address, headers=headers, timeout=60, follow_redirects=False, trust_env=encrypted
        )

    def rows(self, product: str, path: str, **query: str) -> Iterator[Row]:
        """Raises a Failure, after the last row, if the pages do not add up to what they state."""
        count, totals = 0, set()
        for number in range(1, MAX_PAGES + 1):
            rows, page = self.pacer.ask(partial(self._page, product, path, query, number))
            count += len(rows)
            totals.add(page.get("totalElements") or None)
            yield from rows
            if page["lastPage"] or not rows:
                break
        if not count and page["lastPage"]:
            raise Absent("the API has no rows")
        if not page["lastPage"] or totals - {None, count}:
            raise Failure(f"the API's pages hold {count:,} rows, which is not the total that they state")

    def _page(self, product: str, path: str, query: dict[str, str], number: int) -> tuple[list[Row], Row]:
        with self.client.stream(
            "GET",
            f"{product}/v1/{path}",
            params={**query, "pageNumber": number},
            headers={"Ocp-Apim-Subscription-Key": self._keys[product]},
        ) as response:
            self._check_status(product, response, number)
            body = bytearray()
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > MAX_PAGE_BYTES:
                    raise Failure(f"a page is larger than the limit of {MAX_PAGE_BYTES:,} bytes")
        try:
            content = json.loads(body)
            rows, page = list(content["data"]), dict(content["page"])
            page["lastPage"] = bool(page["lastPage"])
        except (ValueError, KeyError, TypeError, RecursionError):
            raise Failure("the API's answer is cut short, or is not a page of rows", passing=True) from None
        if number > 1 and page.get("pageNumber") == 1:
            raise Failure(f"the API sent page 1 when it was asked for page {number}")
        return rows, page

    def _check_status(self, product: str, response: httpx.Response, number: int) -> None:
        """No message repeats the answer's own text, which might hold the key."""
        status = response.status_code
        if status in (400, 404) and number == 1:  # 400 is also its answer for a day too new or too old
            raise Absent(f"the API answered HTTP {status}")
        if status in (401, 403):
            remedy = (
                f"check {KEY} or {PRODUCT_KEYS[product]}, and its subscription"
                if status == 401
                else "the day's quota of calls may be used up, so run again tomorrow"
            )
            self.refused[product] = f"the API refuses the key (HTTP {status}): {remedy}"
            raise Failure(self.refused[product])
        if 300 <= status < 400:
            raise Failure(
                f"the API redirects (HTTP {status}), and the key is sent nowhere else: check {ADDRESS}"
            )
        if status == 429 and "Retry-After" not in response.headers:
            raise Failure("the API answered HTTP 429", passing=True, wait=_THROTTLED_SECONDS)
        check_status(response)

    def without_keys(self, text: str) -> str:
        for key in self._keys.values():
            text = text.replace(key, "[key]")
        return text
