"""The limits on work and accuracy that the long run and the curves share.

Work is counted in tensor entries swept, of which 2e7 take about a second.
"""

from regenpoint.solver.accuracy import TOLERANCE

MOST_WORK = 1.5e9
"""For one solution: somewhat over a minute."""
COSTLY_AIM = 0.7 * TOLERANCE
"""Where a finer mesh would take long, it is enough to keep the promised accuracy, with a little to spare."""
SIMULATION_PRECISION = 0.005
"""What a simulation reaches by default. A less accurate answer is not worth giving."""
