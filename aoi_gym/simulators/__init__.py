"""A simulator is a batch of channels with actions, observations and rewards. `envs` wraps one."""
