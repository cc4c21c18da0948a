"""The errors that the command line reports in one line, without a traceback."""


class InputError(ValueError):
    """Something the caller passed cannot be used. It is a `ValueError` that names the cause.

    Examples:
        >>> import aoi_gym
        >>> try:
        ...     aoi_gym.Scenario(w=2)
        ... except aoi_gym.InputError as error:
        ...     print(error)
        w must be a number at least 0 and at most 1, got 2
    """


class UnknownArgumentError(InputError, TypeError):
    """Also Python's own kind of error, after which TorchRL tries again without the argument."""


class LeftOutError(InputError):
    """A built-in policy does not exist in this scenario, which in a sweep is no failure."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class WorkFailedError(RuntimeError):
    """The input was fine, but the work could not be finished."""


class ClusterLostError(WorkFailedError):
    """The scheduler went away in the middle of the work."""


def described(error: BaseException) -> str:
    """Our own messages stand alone; anyone else's need their type."""
    ours = isinstance(error, InputError | MissingExtraError | WorkFailedError)
    return str(error) if ours else f"{type(error).__name__}: {error}"
