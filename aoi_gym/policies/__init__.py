"""What a policy is, and how one or a mix of them is seated in a channel."""
