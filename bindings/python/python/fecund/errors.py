"""The exceptions of fecund. A coder that has raised one is still usable."""


class Error(Exception):
    """The base of all that fecund raises, but for a `TypeError` on an argument of a wrong type."""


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
