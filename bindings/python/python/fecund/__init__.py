"""Fast erasure coding for packet delivery.

`encode` turns data into packets, and `decode` rebuilds it from any large enough share of them.
"""

from fecund._fecund import (
    SCHEMES,
    BlockDecoder,
    BlockEncoder,
    BlockParams,
    BlockStatus,
    CacheStats,
    Engine,
    Estimate,
    InPlaceDecoder,
    Intake,
    ObjectDecoder,
    ObjectEncoder,
    Oti,
    Outcome,
    PreparedEncoder,
    ShardCoder,
    __version__,
    decode,
    encode,
    kernels,
    simulate,
)
from fecund.errors import ContradictionError, Error, InvalidError, LimitError, NotEnoughError

__all__ = [
    "SCHEMES",
    "BlockDecoder",
    "BlockEncoder",
    "BlockParams",
    "BlockStatus",
    "CacheStats",
    "ContradictionError",
    "Engine",
    "Error",
    "Estimate",
    "InPlaceDecoder",
    "Intake",
    "InvalidError",
    "LimitError",
    "NotEnoughError",
    "ObjectDecoder",
    "ObjectEncoder",
    "Oti",
    "Outcome",
    "PreparedEncoder",
    "ShardCoder",
    "__version__",
    "decode",
    "encode",
    "kernels",
    "simulate",
]
