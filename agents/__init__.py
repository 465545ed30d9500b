"""One player: its information set, its law, its links and its process.

A user's policy sees the player through a :class:`View`.
"""

from .view import View

__all__ = ["View"]
