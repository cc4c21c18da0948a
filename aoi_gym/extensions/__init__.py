"""The extensions that come with the package. Each uses the public `Extension` alone."""

from aoi_gym.extensions.battery import Battery
from aoi_gym.extensions.capture import Capture
from aoi_gym.extensions.channels import Channels
from aoi_gym.extensions.seen_link import SeenLink
from aoi_gym.extensions.source import Source
from aoi_gym.extensions.trace import Trace

__all__ = ["Battery", "Capture", "Channels", "SeenLink", "Source", "Trace"]

#: As `--extension` names them.
BY_NAME = {
    "battery": Battery,
    "source": Source,
    "seen-link": SeenLink,
    "capture": Capture,
    "channels": Channels,
    "trace": Trace,
}
