"""The optimal gains of a problem, their exact cost, and a lower bound that vouches for them.

``design`` is the entry, and ``comparison`` and ``three_player`` build on it. Below it:

    centralized, riccati   the regulator and the Kalman filter, common to all networks
    information            which measurements each player can act on
    taps                   the least-squares problem in the remaining gains G
    dual, banded           its solution: iterative, then direct
    certificate, search    the check of a solution, and the search for one that passes
    diagnosis, limits      why a problem must be refused
"""
