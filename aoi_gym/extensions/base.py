"""The class that physics of your own is written on."""

from typing import Any, ClassVar

#: In the order of a slot.
METHODS = ("begin", "may_send", "delivers", "loses", "acknowledges", "end", "cost")


class Extension:
    """Physics of your own: subclass it, and give an instance to `Scenario(extension=...)`.

    Its numbers and arrays are parameters, which the constructor takes as keywords. Its methods are
    compiled as a rule is, and are handed an `ExtensionUser`. Each is optional. In the order of a
    slot they are:

    - `begin(user)` changes the user's state before it decides. It may set `user.packet_age`.
    - `may_send(user)` is asked of a user that wants to send. If false, there is no attempt.
    - `delivers(user, others)` decides collisions, in place of `capacity`. `others` are the other
      senders of the cluster. Only one extension of a scenario may have it.
    - `loses(user)` is asked of a sender. If true its packet is lost, as on a bad link.
    - `acknowledges(user)` is asked after a delivery. If false, the user is not told of it.
    - `end(user)` or `end(user, others)` changes the state after the ages have changed.
    - `cost(user)` replaces f(age) for an active user. It must be finite, and not below 0.

    `delivers`, `loses` and `acknowledges` must change nothing.

    Args:
        **parameters: New values for its parameters.

    Attributes:
        state: Each user's own floats, with the lowest feedback level that sees each, or None. They
            start at 0, also for a newcomer.
        choices: How many choices an attempt has, such as channels. It may be a property.

    Examples:
        >>> import aoi_gym
        >>> class TwoChannels(aoi_gym.Extension):
        ...     choices = 2
        ...
        ...     def delivers(self, user, others):
        ...         for other in others:
        ...             if other.choice == user.choice:
        ...                 return False
        ...         return True
        >>> pair = aoi_gym.Scenario(2, 1, w=1, extension=TwoChannels())
        >>> round(aoi_gym.evaluate("aloha:p=1", pair).objective, 1)
        2.0
    """

    state: ClassVar[dict[str, str | None]] = {}
    choices: Any = 1

    def __init__(self, **parameters: Any) -> None:
        vars(self).update(parameters)

    def check(self, scenario: Any) -> None:
        """Raise an error if the parameters do not suit a scenario. It is plain Python.

        Args:
            scenario: The scenario that is being made with this extension.
        """
