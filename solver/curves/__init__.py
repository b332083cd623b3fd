"""Measures over time, for Markov chains and for clocks that share one age.

markov.py serves constant rates, and backwards.py the same from every state at once. With clocks, renewal.py sets up the
equations; fixed.py solves them as a finite sum under a calendar, and grids.py on refined grids otherwise. ticks.py
brings clocks that outlast a tick of a calendar into that form.
"""
