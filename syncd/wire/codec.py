"""Messages as bytes: one byte that names the compression, then msgpack."""

from typing import TypeVar

import numpy as np
import zstandard
from msgspec import DecodeError, msgpack
from numpy.typing import NDArray

from syncd.errors import SyncdError
from syncd.wire.limits import check_outline
from syncd.wire.messages import Cells, Message, Opened, ProtocolError, Reply, Request

MAX_MESSAGE_BYTES = 36 << 20
"""Before compression. It leaves room around the largest record."""
MAX_OPENING_BYTES = 64 << 10

_PLAIN, _ZSTD = b"\0", b"\1"
_WORTH_COMPRESSING = 256
_requests = msgpack.Decoder[Request](Request)
_replies = msgpack.Decoder[Reply](Reply)

T = TypeVar("T")


def encode(message: Message) -> bytes:
    body = msgpack.encode(message)
    if len(body) > MAX_MESSAGE_BYTES:
        raise SyncdError(f"a message would take {len(body):,} bytes, over the limit of {MAX_MESSAGE_BYTES:,}")
    if len(body) > _WORTH_COMPRESSING and not isinstance(message, Opened | Cells):
        packed = zstandard.compress(body, 1)
        if len(packed) < len(body):
            return _ZSTD + packed
    return _PLAIN + body


def decode_request(data: bytes, limit: int = MAX_MESSAGE_BYTES) -> Request:
    return _decode(_requests, data, limit)


def decode_reply(data: bytes) -> Reply:
    return _decode(_replies, data, MAX_MESSAGE_BYTES)


def pack_ids(ids: NDArray[np.uint64]) -> bytes:
    return ids.astype("<u8").tobytes()


def unpack_ids(data: bytes) -> NDArray[np.uint64]:
    if len(data) % 8:
        raise ProtocolError("a list of ids is cut short")
    return np.frombuffer(data, "<u8").astype(np.uint64)


def _decode(decoder: "msgpack.Decoder[T]", data: bytes, limit: int) -> T:
    kind, body = data[:1], memoryview(data)[1:]
    if kind not in (_PLAIN, _ZSTD):
        raise ProtocolError("malformed message: unknown compression")
    try:
        size = zstandard.frame_content_size(body) if kind == _ZSTD else len(body)
        if not 0 <= size <= limit or len(body) > limit:
            raise ProtocolError(f"a message is larger than the limit of {limit:,} bytes, or hides its size")
        plain = zstandard.decompress(body) if kind == _ZSTD else body
        check_outline(plain)
        return decoder.decode(plain)
    except (DecodeError, RecursionError, UnicodeDecodeError, zstandard.ZstdError) as error:
        raise ProtocolError(f"malformed message: {str(error)[:200]}") from None
