"""One player of the local law as C: its tables, the templates, the compiler and the FMU."""
