"""The extensions that come with the package. Each uses the public `Extension` alone."""

from aoi_gym.extensions.base import Extension
from aoi_gym.extensions.battery import Battery
from aoi_gym.extensions.capture import Capture
from aoi_gym.extensions.carrier_sense import CarrierSense
from aoi_gym.extensions.channels import Channels
from aoi_gym.extensions.lost_acks import LostAcks
from aoi_gym.extensions.mini_slots import MiniSlots
from aoi_gym.extensions.multichannel import Multichannel
from aoi_gym.extensions.power_levels import PowerLevels
from aoi_gym.extensions.queue import Queue
from aoi_gym.extensions.seen_link import SeenLink
from aoi_gym.extensions.source import Source
from aoi_gym.extensions.trace import Trace

__all__ = [
    "Battery",
    "Capture",
    "CarrierSense",
    "Channels",
    "LostAcks",
    "MiniSlots",
    "Multichannel",
    "PowerLevels",
    "Queue",
    "SeenLink",
    "Source",
    "Trace",
]

#: As `--extension` names them.
BY_NAME: dict[str, type[Extension]] = {
    "battery": Battery,
    "source": Source,
    "seen-link": SeenLink,
    "capture": Capture,
    "channels": Channels,
    "trace": Trace,
    "multichannel": Multichannel,
    "power-levels": PowerLevels,
    "mini-slots": MiniSlots,
    "carrier-sense": CarrierSense,
    "queue": Queue,
    "lost-acks": LostAcks,
}
