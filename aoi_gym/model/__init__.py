"""The model: scenario, state, step, cost and features. Everything else calls it."""
