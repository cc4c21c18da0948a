"""The slotted collision channel."""
