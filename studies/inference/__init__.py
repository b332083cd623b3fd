"""From observed durations to parameters and measures: likelihood, intervals, Bayes and simulation studies.

An estimate takes these steps, which estimation.py joins:

1. Each column has a *source*, the law that its durations follow: sources.py, and for constant rates rates.py.
   histories.py first turns the failures of machines under minimal repair into lives.
2. The *unknowns* are what the data estimate. selection.py and tangles.py choose them, and unknowns.py makes laws and
   models from their values. Each is searched on a *free* scale without bounds, from scales.py, which signs.py
   chooses; leverage.py finds what a large step on it is.
3. fitting.py finds the maximum of likelihood.py, for one of the blocks.py at a time, by climbing.py from starts.py,
   along the axes of curvature.py. change_points.py places what makes the likelihood jump.
4. measures.py solves the model at values of the unknowns. The intervals come from the delta method, profile.py
   over regions.py, bootstrap.py or bayes.py.

adequacy.py asks whether the law is right, and replication.py repeats the whole on simulated data.
"""
