"""Plays a trained network in compiled code, whoever trained it."""
