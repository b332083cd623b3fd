"""Every limit on input. docs/limits.md lists them for users.

Each lies far above ordinary use. They turn a runaway model into a message, where it would else exhaust memory, time or
Python's stack.
"""

# The text.
FILE_BYTES = 8_000_000
"""The size of a model file."""
DATA_BYTES = 50_000_000
"""The size of a data file."""
STATEMENT = 400_000
"""The characters in one statement."""
NESTING = 100
"""The depth of brackets, operators or loops. Expressions are walked by recursion, at several frames a level."""
EXTENDS_DEPTH = 20
"""The files in one chain of `extends`."""
DIAGNOSTICS = 50
"""The errors, and the warnings, that one run reports."""

# Numbers.
DIGITS = 400
"""The characters in one number."""
EXPONENT = 300
"""The power of ten of a number, either way. Floats end at 308."""
DURATION = 1e60
"""The durations of a clock that is not exponential. Quadrature follows time up to 2^200, which is 1.6e60."""
STEPS = 200_000
"""The steps of `floor`, `ceil` and `mod` in an integral or a hazard, until it dies away."""

# Ranges and rules.
RANGE = 10_000
"""The members of one range, and the number of variables."""
EXPANDED_TERMS = 250_000
"""The repetitions of nested ranges together."""
VARIABLE_BOUND = 10**15
"""The size of a variable's bounds. Floats hold every whole number up to 2^53, which is 9e15."""
STATES = 5_000_000
"""The states that rules may give, unless `--max-states` says otherwise."""
TRANSITIONS_PER_STATE = 20
"""The transitions that rules may give, for each state allowed."""
EXPLORATION_ROUNDS_PER_STATE = 0.005
"""The steps of exploration that follow no pattern, for each state allowed."""
INSTANT_WAYS = 100_000_000
"""The ways through instant choices."""
RESTART_SETS = 64
"""The different sets of clocks that those ways restart."""
LAWS_OF_A_CLOCK = 2000
"""The different laws that the variables give one clock."""

# Parts.
QUEUED_UNITS = 300
"""The units of different parts that wait in one queue. Every rule of the queue moves every place in it."""
TIMED_UNITS = 200
"""The units of one part that have a clock each and yet are not independent."""
DIAGRAM_NODES = 2**24
"""The nodes of a decision diagram while it is built. They take about half a gigabyte."""

# Algebra.
SYMBOLIC_STATES = 200
"""The states for which equations and formulas are derived."""
SYMBOLIC_PHASES = 200
"""The phases of a clock that races another."""
SYMBOLIC_POWER = 1000
"""The size of an exponent."""
FORMULA_TERMS = 200_000
"""The terms of a substituted formula."""

# Output.
DRAWN_STATES = 300
"""The states in a diagram."""
DRAWN_TRANSITIONS = 1000
"""The arrows in a diagram."""
EXPORTED_TRANSITIONS = 200_000
"""The transitions in a graph, as GraphML or JSON."""
GRID_POINTS = 2_000_000
"""The points of a sweep or a curve."""
