"""XDF's framing, which the reader and the writer share."""

import struct

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


def pack_length(length: int) -> bytes:
    return struct.pack("<BB", 1, length) if length < 256 else struct.pack("<BI", 4, length)


def unpack_length(raw: bytes, at: int) -> tuple[int, int]:
    """The length that stands at `at`, and where it ends."""
    size = raw[at]
    if size not in (1, 4, 8) or at + 1 + size > len(raw):
        raise ValueError("not a length")
    return int.from_bytes(raw[at + 1 : at + 1 + size], "little"), at + 1 + size
