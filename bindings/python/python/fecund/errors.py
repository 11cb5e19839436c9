"""The exceptions of fecund. A coder that has raised one is still usable."""


class Error(Exception):
    """The base of all that fecund raises, but for a `TypeError` on an argument of a wrong type."""


class ContradictionError(Error):
    """No block fits all the symbols of a decoder that checks, so at least one of them is bad.

    `block` is the number of the block, if it is one of an object.
    """

    def __init__(self, block: int | None = None) -> None:
        super().__init__(block)
        self.block = block

    def __str__(self) -> str:
        where = "" if self.block is None else f" of block {self.block}"
        return f"the symbols{where} contradict one another, so at least one is bad"


class InvalidError(Error, ValueError):
    """A parameter or a packet is out of range, malformed, or not supported by the scheme."""


class LimitError(Error):
    """The job needs more than one of the engine's limits allows."""


class NotEnoughError(Error):
    """The symbols at hand do not determine the data. No fewer than `lacking` more can suffice."""

    def __init__(self, lacking: int) -> None:
        super().__init__(lacking)
        self.lacking = lacking

    def __str__(self) -> str:
        return f"not enough symbols: at least {self.lacking} more needed"
