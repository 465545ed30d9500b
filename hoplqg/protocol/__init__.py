"""What members of a run exchange and log, and the sockets that carry it."""
