"""The closed loop: a plant, a law and who is late."""
