"""What a column seems to hold, to judge by its cells. A heading alone can mislead."""

from collections.abc import Callable
from itertools import islice, pairwise

from regenpoint.data.cells import POINT, is_duration, is_missing, is_word, number
from regenpoint.data.dates import is_date
from regenpoint.data.statuses import code, is_code
from regenpoint.data.tables import Content, Header

_SAMPLED_CELLS = 1000  # A rough limit on the work.
_MOST_KINDS_OF_STATUS = 4  # A column with more different words is free text.
_SPARSEST_NUMBERING = 1.5  # Row numbers may skip some, where rows were deleted, but span at most so many for each row.


class Contents:
    """The cells of a column, other than those that are empty or marked as missing."""

    def __init__(self, header: Header, column: int) -> None:
        self._filled = [content for content in header.below(column) if content != ""]
        present = (content for content in self._filled if not is_missing(content))
        self._sample = list(islice(present, _SAMPLED_CELLS))

    def __len__(self) -> int:
        return len(self._filled)

    def _mostly(self, test: Callable[[Content], bool]) -> bool:
        """Tell whether more than half of the cells pass a test."""
        return 2 * sum(map(test, self._sample)) > len(self._sample)

    def are_words(self) -> bool:
        """Tell whether the cells are mostly words. Then a number among them is a note too."""
        return self._mostly(is_word)

    def have_no_duration(self) -> bool:
        """Tell whether not even one cell is a duration."""
        return not any(map(is_duration, self._filled))

    def are_free_text(self) -> bool:
        """Tell whether the cells are words, and too varied for codes."""
        return self.are_words() and len(set(map(code, self._sample))) > _MOST_KINDS_OF_STATUS

    def are_dates(self) -> bool:
        """Tell whether the cells are mostly dates."""
        return self._mostly(is_date)

    def are_numbers(self) -> bool:
        """Tell whether the cells are mostly numbers that are not negative."""
        return self._mostly(is_duration)

    def are_codes(self) -> bool:
        """Tell whether the cells are those of a status, but for a slip; or 1 and 2, as some packages code it."""
        others = {code(content) for content in self._sample if not is_code(content)}
        is_ones_and_twos = {number(content, POINT) for content in self._sample} == {1, 2}
        return (self._mostly(is_code) and len(others) <= 1) or is_ones_and_twos

    def have_no_code(self) -> bool:
        """Tell whether not even one cell is that of a status."""
        return not any(map(is_code, self._sample))

    def are_only_codes(self) -> bool:
        """Tell whether there are cells, and each is that of a status."""
        return bool(self._sample) and all(map(is_code, self._sample))

    def vary(self) -> bool:
        """Tell whether the cells differ."""
        return len(set(self._sample)) > 1

    def are_row_numbers(self) -> bool:
        """Tell whether the cells run 1, 2, 3, …"""
        numbers = (number(content, POINT) for content in self._filled)
        return len(self) > 1 and all(value == row for row, value in enumerate(numbers, start=1))

    def could_be_row_numbers(self) -> bool:
        """Tell whether the cells could be row numbers after sorting or deleting rows, or ones that start anew."""
        numbers = [number(content, POINT) for content in self._sample]
        known = [value for value in numbers if value is not None]
        if not known or len(known) < len(numbers):
            return False
        if len(set(known)) == len(known):
            return max(known) - min(known) < _SPARSEST_NUMBERING * len(self)
        restarts = [(before, after) for before, after in pairwise(known) if after != before + 1]
        return known[0] == 1 and all(after == 1 and before > 2 for before, after in restarts)
