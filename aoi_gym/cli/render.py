"""`aoi-gym render`."""

import io
from typing import Any

import click

from aoi_gym.cli import options, terminal
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.checks import InputError, WorkFailedError, described, seed_value, whole
from aoi_gym.support.files import writable_folder, write_atomically
from aoi_gym.support.progress import progress

_MOST_FRAMES = 1000
_LONGEST_WARMUP = 20_000


@click.command()
@click.option("-p", "--policy", default="analytic", show_default=True, help="As for bench.")
@options.scenario_options(lists=False)
@options.number_option("--slots", 60, "Frames of the animation, one a slot.")
@options.number_option("--seed", 0, "Seed of the run.")
@click.option("--out", metavar="DIR", required=True, help="Where the pictures go.")
@options.trust_option
def render(policy: str, slots: int, seed: int, out: str, trust: bool, **flags: Any) -> None:
    """Draw a policy at work, after a warm-up, as a PNG and a GIF, and what makes a user send."""
    scenario = Scenario(**options.take_scenario(flags))
    slots, seed = whole("slots", slots, 1, _MOST_FRAMES), seed_value(seed)
    from PIL import Image

    from aoi_gym.catalog.names import find_policy
    from aoi_gym.envs.views import RENDER_FPS
    from aoi_gym.model.channel import Channel
    from aoi_gym.model.randomness import Stream, generator, random_keys
    from aoi_gym.pictures.channel_picture import ChannelPicture
    from aoi_gym.pictures.trace import TRACE_SLOTS, Recording
    from aoi_gym.policies.global_state import seeded_globals
    from aoi_gym.policies.players import Players, last_join
    from aoi_gym.reports.behaviour import write_behaviour
    from aoi_gym.scoring.simulation import warmup_slots

    named, folder = find_policy(policy, trust), writable_folder(out)
    rng, views = generator(Stream.ACTING, seed), []
    channel, trace = Channel.started(scenario, random_keys(rng, 1)), Recording()
    try:
        prepared = named.prepare(scenario).policy
        warmup = min(warmup_slots(prepared, scenario, _LONGEST_WARMUP), _LONGEST_WARMUP)
        with seeded_globals(prepared, seed % 2**32):
            players = Players(prepared, channel, rng)
            for _ in range(last_join(prepared, scenario) + warmup - TRACE_SLOTS):
                channel.step(players.decide())
            for slot in range(-TRACE_SLOTS, slots):
                trace.step(channel, players.decide())
                if slot >= 0:
                    views.append(trace.recent(channel))
    except InputError:
        raise
    except Exception as error:
        raise WorkFailedError(f"{named.label} failed: {described(error)}") from error
    picture, frames = ChannelPicture(scenario, title=named.label), []
    with progress("Drawing") as meter:
        for view in views:
            still = Image.fromarray(picture.pixels(view))
            frames.append(still.quantize(64, Image.Quantize.FASTOCTREE))
            meter(len(frames), slots)
    still.save(png := io.BytesIO(), "PNG")
    frames[0].save(
        gif := io.BytesIO(),
        "GIF",
        append_images=frames[1:],
        save_all=True,
        duration=1000 // RENDER_FPS,
        loop=0,
    )
    files = {folder / "channel.png": png, folder / "channel.gif": gif}
    for file, content in files.items():
        write_atomically(file, content.getvalue())
    terminal.report_written([*files, *write_behaviour(folder, {named.label: prepared}, scenario)])
