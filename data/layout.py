"""What each column of a table is for, and which columns belong together."""

from typing import NamedTuple

from regenpoint.data.contents import Contents
from regenpoint.data.headings import Certainty, Names, Qualifier, spells
from regenpoint.data.periods import Period, find_period
from regenpoint.data.tables import Header
from regenpoint.dsl.diagnostics import Report, wrong_call

# True counts in so many rows are now and then all different and close together, and in so many more hardly ever.
_ROWS_TO_DOUBT_COUNTS = 3
_ROWS_TO_REFUSE_COUNTS = 8


class Place(NamedTuple):
    """Where the durations of one rate or clock stand."""

    name: str
    unit: str
    column: int
    """That of the durations, or that of their ends."""
    qualifiers: dict[Qualifier, int]
    """The column of each qualifier that they have."""
    period: Period | None = None
    """The columns between which they lie, if they have none of their own."""

    @property
    def columns(self) -> tuple[int, ...]:
        """The columns that give the durations."""
        return self.period.columns if self.period else (self.column,)


class Layout:
    """Works out what the columns under a row of headings are for."""

    def __init__(self, header: Header, names: Names, report: Report) -> None:
        self.header = header
        self.names = names
        self._report = report
        self.headings = [names.meaning(content) for content in header.contents]
        self.places = self._periods()
        """The durations, from left to right."""
        self._add_named_columns()
        self.machine_column = self._machine_column()
        """The column that names each row's machine, if that matters."""

        taken = self.read_columns()
        qualifiers = [column for column in range(len(self.headings)) if column not in taken and self._qualifies(column)]
        if self.places:
            for column in sorted(qualifiers, key=lambda column: -self.headings[column].certainty):
                self._attach(column)

    def left_out(self) -> list[int]:
        """Return the columns that have cells, and are not read."""
        unread = sorted(set(range(len(self.headings))) - self.read_columns())
        return [column for column in unread if Contents(self.header, column)]

    def read_columns(self) -> set[int]:
        """Return the columns that have been given a use."""
        columns = set() if self.machine_column is None else {self.machine_column}
        for place in self.places:
            columns.update(place.columns, place.qualifiers.values())
        return columns

    def _periods(self) -> list[Place]:
        """Return the durations that the user has given as END-START. A heading that exists wins over that reading."""
        places = []
        for text, name in self.names.renamed.items():
            if any(spells(content, text) for content in self.header.contents):
                continue
            period = find_period(text, self.header)
            if self.names.is_role(name):
                raise wrong_call(f"`{name}` is one column, and not the time between two", "name its heading")
            end = period.end.columns[0]
            places.append(Place(name, self.headings[end].unit, end, {}, period))
        return places

    def _add_named_columns(self) -> None:
        """Add the columns that a rate or clock heads. One with other cells is passed over, unless it is alone."""
        in_periods = {column for place in self.places for column in place.columns}
        explained = self.names.renamed.values()
        named = []
        for column, heading in enumerate(self.headings):
            if heading.name and (column not in in_periods or heading.name in explained):
                named.append(Place(heading.name, heading.unit, column, {}))
        plausible = [place for place in named if place.name in explained or self._could_be_durations(place.column)]
        if not plausible and not self.places:
            plausible = named

        for place in plausible:
            if any(other.name == place.name for other in self.places):
                message = f"two columns are headed `{place.name}`"
                self._report.error(message, self.header.span(place.column), "put the durations in one column")
            self.places.append(place)
        self.places.sort(key=lambda place: place.column)

    def _could_be_durations(self, column: int) -> bool:
        """Tell whether a column is neither row numbers, nor words without a single duration."""
        contents = Contents(self.header, column)
        has_only_words = contents.are_words() and contents.have_no_duration()
        return not has_only_words and not self.numbers_rows(column)

    def _machine_column(self) -> int | None:
        """Return the column that names the machines, if the model or a `previous` needs to tell them apart."""
        looks_back = any(place.period and place.period.looks_back for place in self.places)
        names = self.names._replace(by_machine=self.names.by_machine or looks_back)
        columns = [column for column, content in enumerate(self.header.contents) if names.heads_machines(content)]
        if len(columns) > 1:
            hint = f"say which with `--column 'unit={self.header.text(columns[0])}'`"
            self._report.error("two columns name the machines", self.header.span(columns[1]), hint)
        return columns[0] if columns else None

    def _qualifies(self, column: int) -> bool:
        """Tell whether a column qualifies durations: by its heading, and where that leaves a doubt by its cells."""
        heading = self.headings[column]
        if heading.qualifier is None or heading.certainty is Certainty.EXPLAINED:
            return heading.qualifier is not None
        contents = Contents(self.header, column)
        text = self.header.text(column)
        if self.numbers_rows(column):
            return False
        if heading.qualifier is Qualifier.COUNT:
            self._doubt_counts(column, contents)
        if heading.certainty is Certainty.USUAL:
            # In a log, `event` or `category` often heads a description.
            return not (contents.are_free_text() and contents.have_no_code())
        if not heading.qualifier.is_coded:
            return contents.are_numbers()
        # One letter says so little that a single other cell speaks against it.
        return contents.are_only_codes() if len(text) == 1 else contents.are_codes()

    def numbers_rows(self, column: int) -> bool:
        """Tell whether a column `N`, `event` or `obs` just runs 1, 2, 3, …"""
        heading = self.headings[column]
        content = self.header.contents[column]
        contents = Contents(self.header, column)
        if heading.certainty is Certainty.EXPLAINED or not contents.are_row_numbers():
            return False
        if heading.name:
            # Many models have a parameter `n`, which could be a rate whose few durations happen to run so.
            is_unlike_durations = content != heading.name or len(contents) >= _ROWS_TO_REFUSE_COUNTS
            return spells(content, "n") and is_unlike_durations and not self.names.is_explained(content)
        if heading.qualifier is not Qualifier.STATUS:
            return spells(content, "n")
        # Two rows with 1 and 2 could be a status as R codes it.
        return len(contents) > 2 or heading.certainty is Certainty.IF_CELLS_AGREE

    def _doubt_counts(self, column: int, contents: Contents) -> None:
        """Report counts that could be row numbers. Under the heading `N` the user must say, unless they are few."""
        if len(contents) < _ROWS_TO_DOUBT_COUNTS:
            return
        text = self.header.text(column)
        span = self.header.span(column)
        is_called_n = spells(text, "n")
        is_doubtful = contents.could_be_row_numbers() if is_called_n else contents.are_row_numbers()
        hint = f"if it has counts, say `--column 'count={text}'`; if not, head it `row`"
        if is_doubtful and is_called_n and len(contents) >= _ROWS_TO_REFUSE_COUNTS:
            self._report.error(f"the column `{text}` could hold counts or row numbers", span, hint)
        elif is_doubtful:
            self._report.warn(f"the column `{text}` is read as counts, but looks like row numbers", span, hint)

    def _attach(self, column: int) -> None:
        """Give a qualifier to the durations that it belongs to, unless they have a surer one like it."""
        heading = self.headings[column]
        qualifier = heading.qualifier
        assert qualifier is not None
        owner, neighbour = self._owner(column, qualifier)
        if any(self.headings[other].overrules(heading) for other in owner.qualifiers.values()):
            return

        text = self.header.text(column)
        span = self.header.span(column)
        if qualifier in owner.qualifiers:
            hint = f"put each to the right of its own durations, or pick one with `--column '{qualifier.role}={text}'`"
            self._report.error(f"`{owner.name}` has two columns like `{text}`", span, hint)
        elif neighbour and not owner.qualifiers and not self._is_qualified(neighbour, column):
            message = f"the column `{text}` is read as qualifying `{owner.name}` only, not `{neighbour.name}`"
            self._report.warn(message, span, "put a status, count or entry next to its own durations")
        owner.qualifiers[qualifier] = column

    def _owner(self, column: int, qualifier: Qualifier) -> tuple[Place, Place | None]:
        """Return the durations that a qualifier belongs to, and the next ones that it could be meant for.

        They are the nearest on its left. If there are none, or they have one like it on their own left, they are the
        nearest on its right.
        """
        left = [place for place in reversed(self.places) if place.column < column]
        right = [place for place in self.places if place.column > column]
        comes_first = not left or left[0].qualifiers.get(qualifier, column) < left[0].column
        nearest_first = right if right and comes_first else left
        owner, *others = nearest_first
        return owner, next(iter(others), None)

    def _is_qualified(self, place: Place, column: int) -> bool:
        """Tell whether some durations have a qualifier of their own, or will get one from beyond this column."""
        later = self.headings[column + 1 :] if place.column > column else []
        return bool(place.qualifiers) or any(heading.qualifier for heading in later)
