"""Other ways to run the ring job. Each module is a command that prints one JSON object."""
