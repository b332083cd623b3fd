"""How documents speak of the measures that have a renewal system."""

from typing import NamedTuple

from regenpoint.algebra.kernels.notation import Role


class Wording(NamedTuple):
    """The words and symbols for one measure's system."""

    title: str
    result_lead: str
    """The words that lead into its closed form."""
    meaning: str
    """What the unknown of the system is."""
    unknown_role: Role
    """The role of the unknown in the algebra's notation, which gives it its letter."""
    term_role: Role
    """The same for the terms that no regeneration precedes."""
    subject: str = ""
    """The tag or the event that the measure is about, if any."""


_MTSF = Wording(
    title="Reliability and MTSF",
    result_lead="The mean time to system failure is",
    meaning="the chance of no failure up to the time t",
    unknown_role=Role.RELIABILITY,
    term_role=Role.SURVIVING,
)
_AVAILABILITY = Wording(
    title="Availability",
    result_lead="The availability in the long run is",
    meaning="the chance of being available at the time t",
    unknown_role=Role.AVAILABILITY,
    term_role=Role.UP,
)


def wording_for(measure: str) -> Wording:
    """Return the wording for `mtsf`, `availability`, `busy(TAG)` or `frequency(EVENT)`."""
    function, _, subject = measure.removesuffix(")").partition("(")
    match function:
        case "mtsf":
            return _MTSF
        case "availability":
            return _AVAILABILITY
        case "busy":
            return Wording(
                title=f"Busy period: {subject}",
                result_lead=f"The share of time in the states tagged `{subject}` is",
                meaning=f"the chance of being in a state tagged `{subject}` at the time t",
                unknown_role=Role.BUSY,
                term_role=Role.WORKING,
                subject=subject,
            )
        case "frequency":
            return Wording(
                title=f"Events: {subject}",
                result_lead=f"The number of events `{subject}` per unit of time is",
                meaning=f"the expected number of events `{subject}` up to the time t",
                unknown_role=Role.EVENTS,
                term_role=Role.COUNTED,
                subject=subject,
            )
    raise ValueError(f"the measure {measure} has no wording")
