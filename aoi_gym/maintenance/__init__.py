"""The maintainers' scripts, which make the files that the package ships."""
