"""What a run leaves on disk: its folder, its trajectory and the costs along it."""
