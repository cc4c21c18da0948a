"""Policies that `train` has made: their files, how they are played, and those that ship."""
