"""What a solve raises, and what a callback can raise to steer it."""


class Error(Exception):
    """A solve was refused or could not go on. A callback's own exception is never wrapped."""


class InvalidInput(Error, ValueError):
    """A shape, bound, weight, start or option is wrong."""


class EvaluationError(Error):
    """A callback is undefined or not finite where no shorter step avoids it."""


class CheckpointError(Error):
    """A checkpoint cannot be written, or is damaged, or belongs to another problem."""


class OtherRankError(Error):
    """Another process of a distributed solve failed. That process has the cause."""


class Undefined(Exception):
    """Raised by a callback that has no value at x. The solver shortens its step, as for NaN."""


class Stop(Exception):
    """Raised by a callback to end the solve, which returns its best point."""
