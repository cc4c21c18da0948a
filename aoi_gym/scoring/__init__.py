"""From a policy to its result: simulate, sum up, and judge convergence."""
