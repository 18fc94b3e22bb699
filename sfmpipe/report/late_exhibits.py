"""The mesh and the orthophoto are made later than the rest, so the page keeps a place for each."""

import re

_NAMES = ("mesh", "orthophoto")


def has_room(page: bytes, name: str) -> bool:
    """The pages of earlier releases have none."""
    return bool(_place(name).search(page))


def put(page: bytes, name: str, exhibit: bytes) -> bytes:
    return _place(name).sub(lambda _: exhibit, page, count=1)


def carried_over(page: bytes, earlier: bytes) -> bytes:
    """`page` with those of an earlier one."""
    for name in _NAMES:
        if found := _place(name).search(earlier):
            page = put(page, name, found[0])
    return page


def _place(name: str) -> re.Pattern[bytes]:
    return re.compile(rb'(?<=<script type="application/json" id="%b">)[^<]*' % name.encode())
