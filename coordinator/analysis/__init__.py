"""What a run costs: exactly, as measured, and how surely."""
