"""The thresholds on size, each with its reason: what is refused, and where a method changes.

Work is counted in floating-point operations, so that no result depends on the clock. The limits
on a file's length are with its reader, and a law keeps the budgets of its own search.
"""

from contextlib import suppress
from pathlib import Path

# What a problem may hold. Past these, a slip of the pen would exhaust the machine.

MAX_PLAYERS = 50_000
"""Each has its own Python objects, which take the time and the memory at this size."""
MAX_SPARSE_SIZE = 200_000
"""States, inputs or outputs: four for each of the most players."""
MAX_NONZEROS = 10**7
"""In one matrix, which then takes 120 MB."""
MAX_STEPS = 10**12
"""Any step that a file names. No run gets that far, and sums of such steps fit in 64 bits."""
MAX_LINK_DELAY = 1000
"""In steps. A longer delay is most likely in another unit, and each step of it is kept."""
MAX_DELAY = 200
"""The steps that one fault may add to a frame. The window grows by this much for each link."""
MAX_FAULTS = 10_000
"""In one file. The plant goes through them one by one."""
MAX_VARIANTS = 100
"""That are listed. Each adds a loop to every step of the search for a law."""

# Where a problem turns from dense to sparse.

MAX_SIZE = 2000
"""The longest side of a dense matrix, of 32 MB. A problem with a longer side is sparse."""
MAX_NARROW = MAX_SIZE**2 // MAX_SPARSE_SIZE
"""With so few columns, as links and profiles have, a dense table may be as long as any."""
MAX_DENSE_PLAYERS = 1000
"""With more they are sparse too, since nearly all of the players² blocks are then zero."""
MAX_SAMPLED_PIECE = 300
"""The most coupled states that a sparse problem samples exactly, which makes their block dense."""

# What a synthesis takes on.

MAX_DENSE = 1200
"""The most states for which a bound or a diagnosis is worth its dense, cubic work."""
MAX_SCHUR_STATES = 300
"""The Schur method for a Riccati equation takes minutes on many more states than this."""
MAX_ALL_TO_ALL = 1000
"""Players in a pattern that links each to every other, with a million links."""
MAX_LAG = 10_000
"""Steps for news to cross the network. The solver and each player take the taps one by one."""
MAX_ITERATION_WORK = 1.1e11
"""Of the exact law. A solve takes a hundred iterations or more: about ten minutes."""
MAX_RICCATI_WORK = 1e12
"""Of the recursions behind a bound on a finite horizon, which is left out if they take more."""
QUICK_NEARBY_LOOP = 150
"""States of a loop up to which a law is tried on many plants between the variants, not on a few."""
MAX_PAIRED_VARIANTS = 12
"""With more, the ways from one variant to another are too many to try."""
MANY_PRICED_PLAYERS = 100
"""Pricing the links takes a synthesis for each pair of players, so more get a warning."""
MAX_PRICED_PLAYERS = 1000
"""With more, that would be over a million syntheses."""

# Where a closed loop turns from dense to sparse.

QUICK_DENSE_TUNING = 200
"""States of a loop up to which Lyapunov equations tune a law quicker than probes can."""
MAX_DENSE_TUNING = 900
"""States up to which those are bearable, should probes fail or prove dear."""
MAX_HESSIAN = 2000
"""Weights up to which the search factors their whole Hessian, in a tenth of a second."""
SHARING_PLAYERS = 25
"""With fewer players than this, hardly any noises can share a probe."""
MAX_DENSE_LOOP = 2000
"""States of the plant, and of the law, up to which a loop is analysed exactly, in a minute."""
MAX_HORIZON_WORK = 2e10
"""Steps × states³ of the law, for the exact cost over a finite horizon: some seconds."""
MAX_HEARD = 3e6
"""Pairs of a player and another that it hears, in a local law. Each pair has its own weights."""

# What a check takes on.

QUICK_LOOP = 250
"""States of a loop up to which all that a design is warned of is tried exactly, within a second."""
QUICK_PLAYERS = 400
"""Likewise players, since each has its own weights for each lateness."""
MAX_WARNED_LOOP = 500
"""States up to which a part of that is. A sparse loop is simulated, whatever its size."""
MAX_CHECKED_LOOP = 600
"""States up to which a check is exact, in some seconds, even if the loop has a sparse form."""
MAX_MARGIN_INPUTS = 60
"""Likewise inputs. Each frequency takes their cube."""
MAX_CHECKED_DENSE = 1200
"""States of a loop that has no sparse form. A check of more would take minutes."""
MAX_DISK_WORK = 1e10
"""Frequencies × inputs³ for the disk margins of a larger loop: about twenty seconds."""
MAX_CHECKED_PLAYERS = 2000
"""With more, a check makes only a few of its simulations, since each takes many seconds."""

# How a run is stepped.

FEW_PLAYERS = 30
"""Up to this many, a sweep is quick enough with the players' own code. More are stepped as one."""
MAX_PROCESSES = 500
"""Players that get a process each on one machine, of 8 MB, or exchange frames in its memory."""
MAX_ONE_BY_ONE = 10_000
"""Players that run their own code in memory, where one step of them all then takes two seconds."""
RESENDS = 10
"""The window of a run with losses. A record survives this many lost frames in a row."""
MAX_WINDOW = 1000
"""Steps for which a record is sent again. A frame may hold that many records."""
MAX_RUNS = 10_000_000
"""Over all the cases of a sweep, whose costs then take 80 MB."""

# What a run's results list.

MAX_RESPONSES = 1000
"""Changes of set point or load that get their figures. Each reads its stretch of the recording."""
MAX_RESPONDING = 20
"""Outputs, and inputs, that are listed for each of them: those that moved most."""

_ALWAYS_FITS = 2**26
"""So few bytes that it is not worth asking how many are free."""


def free_memory() -> int:
    """Return the bytes available, within the limit of a container if there is one."""
    import psutil

    free = int(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def fits_in_memory(numbers: int) -> bool:
    return 8 * numbers <= _ALWAYS_FITS or 8 * numbers <= free_memory()
