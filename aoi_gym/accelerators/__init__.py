"""Faster ways to play some policies in some scenarios. Each names the fields that it covers."""
