"""Agents from other libraries, as policies that can be scored."""
