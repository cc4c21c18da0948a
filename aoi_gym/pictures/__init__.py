"""Shows a channel as it is played, in text or as a picture."""
