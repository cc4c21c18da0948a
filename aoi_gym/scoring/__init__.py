"""From a policy to a score: simulate, tally the gaps, judge convergence."""
