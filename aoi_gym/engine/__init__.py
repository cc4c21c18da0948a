"""Plays compiled policies. Only this package knows how attempts are packed."""
