"""What a learner is paid, and what its critic may see."""
