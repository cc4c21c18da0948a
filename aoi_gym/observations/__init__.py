"""What a learner is shown: features of a user, and a controller's rows."""
