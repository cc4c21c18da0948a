"""The earlier name of `python -m aoi_gym.maintenance.retrain`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("aoi_gym.maintenance.retrain", run_name="__main__")
