"""What the K rows of an effective channel can be."""

from typing import NamedTuple


class RowKind(NamedTuple):
    """How their number is written and named, and the most that an instance may have."""

    symbol: str
    words: str
    most: int


ROWS = {
    "users": RowKind("K", "users", 256),
    "antennas": RowKind("Nr", "receive antennas", 512),
    "taps": RowKind("L", "taps", 512),
    "subcarriers": RowKind("N", "subcarriers", 1024),
}
