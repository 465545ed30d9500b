"""Where members run: in memory, in processes on this machine, or across hosts."""
