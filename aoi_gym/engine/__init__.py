"""Plays a policy on the model's own step, slot by slot, and records the ages."""
