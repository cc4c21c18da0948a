"""What every other folder needs: input checks, errors, files, seeds and progress."""
