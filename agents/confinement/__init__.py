"""What keeps a player, and the code that a user gives it, from files, sockets and processes."""
