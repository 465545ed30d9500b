"""From what a user gives, in any form, to a checked ``Problem``."""
