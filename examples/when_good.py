"""A rule that reads an extension's state: ALOHA, but only while the link is seen to be good."""

import aoi_gym


@aoi_gym.rule()
def when_good(user):
    return user.link_is_good / user.cluster_size
