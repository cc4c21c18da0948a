"""The earlier name of `python -m aoi_gym.maintenance.references`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("aoi_gym.maintenance.references", run_name="__main__")
