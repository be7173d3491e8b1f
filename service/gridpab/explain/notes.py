"""The words for what the analyses note, and for why a contingency is not evaluated."""

from collections.abc import Mapping

NOTES = {
    "unprepared": "THE DEADLINE PASSED WHILE THE BASE POINT WAS BEING PREPARED: nothing is known, "
    "not even whether the forecast is inside",
    # Do-not-exceed limits
    "no_time": "The deadline passed first.",
    "no_box": "No combination of outputs between 0 and the plants' capacities is dispatchable.",
    "unproven": "No box could be proven.",
    "cut_by_deadline": "The deadline cut the search short, so a wider box may exist.",
    "cut_by_size": "The size of the problem cut the search short, so a wider box may exist.",
    "single_point": "The reserves and limits leave no room: the box is a single point.",
    "simplified": "The redispatch was simplified for speed, so a wider box may exist.",
    "forecast_outside": "The forecast is not dispatchable, so the box does not hold it.",
    "loads_narrowed": "No box was found that holds the loads' usual errors, so their ranges are "
    "narrower: the plants' limits hold only while the loads stay within them.",
    # Confidence
    "none_outside": "No point is outside, so nothing shows where the boundaries lie.",
    "few_spells": "The points outside come from a few spells, so the miss rate is rough.",
    "short_window": "The window is short for errors that change this slowly.",
    # Risk
    "no_rows": "No row is from before the interval, so there is nothing to forecast from.",
    "few_rows": "There are too few rows to forecast from, so past errors are taken as they are.",
    "too_far": "The interval is too far from the newest row to forecast, so past errors are "
    "taken as they are.",
    "old_rows": "The newest row is {:,} minutes old.",
    "few_points": "Only {} likely points were judged, so a small chance can show as 0.",
    "stand_ins": "Missing errors were borrowed from the most similar plant, for {} of the plants.",
    "at_cap": "A cap hides the newest error of {} of the plants, so another row stands in.",
    "zoneless": "The times have no offset and are read as UTC.",
    # Contingencies
    "already_out": "is already out of service",
    "splits": "splits the grid",
    "no_pickup": "leaves no unit with participation to make up for it",
    "diverges": "leaves a grid with no AC solution, as in a voltage collapse",
    "near_collapse": "leaves a voltage so low that a point inside may still collapse",
    "unsolvable": "leaves a grid whose DC power flow has no solution",
}


def worded(notes: Mapping[str, int]) -> str | None:
    """A note applies if its value is true, or is a count above 0 for its sentence to give."""
    return " ".join(NOTES[name].format(value) for name, value in notes.items() if value) or None
