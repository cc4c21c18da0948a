"""Chooses the parameters of a rule, ours or a user's, by simulation."""
