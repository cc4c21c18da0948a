"""The policy protocol, table policies, and the registry that finds policies by name."""
