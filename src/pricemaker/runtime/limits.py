"""The largest inputs accepted, and the environment that limits a process to one thread.

An input past these limits is refused before work starts.
"""

MAX_NETWORK_BYTES = 200_000_000
MAX_TABLE_BYTES = 50_000_000  # unpacked, for a workbook
MAX_CURVE_FILE_BYTES = 500_000_000  # one file of an exchange's curves, unpacked
MAX_ARCHIVE_BYTES = 10_000_000_000  # all files in one archive of curves, unpacked
MAX_BUSES = 100_000
MAX_COUPLED_BUS_STEPS = 250_000  # buses × steps, where the horizon is one model
MAX_STEPS = 700  # a week of quarter hours, clock change included
MAX_SMOOTHED_SIZE = 5_000_000  # buses × steps² × batteries; past it, the scheme only samples
MAX_WORKERS = 4096  # also the most training devices
MAX_MEMBERS = 1000
MAX_EPOCHS = 100_000
MAX_LAYERS = 12
MAX_DATASET_VALUES = 100_000_000  # samples × batteries × steps
MAX_WEIGHTS = 100_000_000  # of all members
MAX_ACTIVATIONS = 1_000_000_000  # of all members, for one batch
MAX_SCENARIOS = 10_000  # in each of a study's three scenario sets
MAX_SEGMENTS = 10  # of the offers on one side of a step
MAX_BACKTEST_DAYS = 3660
MAX_OUTCOME = 1e18  # a follower's; solvers take a number that is much larger for infinity
MAX_PRICE = 1e9  # for a MWh, in any currency


ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
