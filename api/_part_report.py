"""The numbers for a report's sections on the importance of the parts and on the minimal cut sets."""

from regenpoint._importance import cuts, importance
from regenpoint.compiler.driver import Compiled
from regenpoint.render.manuscript.importance import MOST_ROWS, MinimalCuts, PartImportance, Ranking


def ranking(compiled: Compiled, time: float | None) -> Ranking:
    """Return the parts with their importance measures, at a time or for None in the long run."""
    result = importance(compiled, time)
    columns = (result._chances, result.birnbaum, result.criticality, result.fussell_vesely, result.raw, result.rrw)
    parts = {part: PartImportance(*(column[part] for column in columns)) for part in result.criticality}
    return Ranking(parts, result._relative_error, result.warnings)


def minimal_cuts(compiled: Compiled, time: float | None) -> MinimalCuts:
    """Return the likeliest minimal cut sets, at a time or for None in the long run."""
    result = cuts(compiled, MOST_ROWS, time)
    likeliest = list(zip(result.cuts, result.chances, strict=True))
    return MinimalCuts(likeliest, result.orders, result._relative_error, result.warnings)
