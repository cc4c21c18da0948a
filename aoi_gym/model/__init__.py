"""The model: scenario, state, step and cost. Everything else calls it."""
