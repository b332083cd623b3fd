"""What the clocks' durations imply for a process, beyond what its graph shows. Nothing here computes a measure.

- feasibility.py finds the transitions that can never fire;
- convoys.py writes the known times between deterministic clocks into the states;
- offsets.py finds the rhythms of a graph, and timekeeping.py whether the long run remembers them;
- memory.py estimates how long it takes to forget them;
- ageing.py finds the clocks that leave a process without an ordinary long run.
"""
