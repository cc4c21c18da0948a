"""Hand-written rules. Ask for them by name, as in `aoi_gym.evaluate("aloha")`."""

__all__: list[str] = []
