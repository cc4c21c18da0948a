"""Plays a policy on the model's own step, slot by slot, and logs what happens to the ages."""
