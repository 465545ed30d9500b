"""Where members run: in memory, or in processes on this machine."""
