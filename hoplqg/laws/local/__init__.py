"""The local law: each player weighs the recent records of the players near it."""
