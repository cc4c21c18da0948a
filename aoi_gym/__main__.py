from aoi_gym.cli import main

main()
