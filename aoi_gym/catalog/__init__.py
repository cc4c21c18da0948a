"""Where names become policies, and the calls that take either."""
