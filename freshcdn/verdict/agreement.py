"""Whether the sockets agree with the simulation, and the simulation with theory."""

import math
from enum import Enum, auto

from freshcdn.results.intervals import margin
from freshcdn.results.records import Counted, Document, Measured, Row, StaleSeconds, look_up
from freshcdn.verdict.phrases import names, seconds

TOLERANCE = 0.02
PART_TOLERANCE = 0.05
"""For transfer and age cost alone, as a share of the total. Near an optimum a wrong timer trades one for
the other and hardly moves their sum."""
_EXACT, _APPROXIMATE = 0.01, 0.05
"""How near theory a cost must be to need no interval."""
_LONGEST_DELAY = 0.02
"""Wall seconds."""
_Z_999 = 3.29
_MAX_NOISE = 0.1
"""A wider gap is not called agreement, even where the interval is wider still."""


class _Theory(Enum):
    HOLDS = auto()
    FAILS = auto()
    POOR = auto()
    UNCLEAR = auto()


def sockets_agree(measured: Measured, simulated: Counted, speed: float = 1.0) -> bool:
    excess = _excess_staleness(measured, simulated, speed)
    return _costs_agree(measured, simulated) and (excess <= 0 or excess <= _chance(measured, simulated))


def _excess_staleness(measured: Measured, simulated: Counted, speed: float) -> float:
    """The gap in mean stale seconds, less the tolerance and the real delay of each stale response."""
    found, expected = measured.get("stale_seconds"), simulated.get("stale_seconds")
    if not (found and expected):
        return 0.0
    # The time spent on an emulated link is no such delay.
    delay = min(measured["latency_ms"]["p99"] / 1000, _LONGEST_DELAY) * speed
    allowed = TOLERANCE * expected["mean"] + measured["stale_ratio"] * delay
    return abs(found["mean"] - expected["mean"]) - allowed


def _chance(*runs: Counted) -> float:
    """How far apart the mean stale seconds of two sound runs may lie.

    A real fetch can see an update that the model's instant one misses. That shifts the object's timer for
    good, or teaches a learner something else, and from then on other responses are stale.
    """
    variance = 0.0
    for run in runs:
        histogram, longest = run["staleness"], _stale_seconds(run)["max"]
        for end, count in zip(histogram["upto"], histogram["counts"], strict=True):
            variance += count * ((longest if end is None else min(end, longest)) / run["requests"]) ** 2
    return _Z_999 * math.sqrt(variance)


def _stale_seconds(run: Counted) -> StaleSeconds[float]:
    """Of a run that is known to have them."""
    assert run["stale_seconds"]
    return run["stale_seconds"]


def _costs_agree(measured: Counted, simulated: Counted) -> bool:
    slack = simulated["cost"] + 1e-12
    gaps = (
        measured["transfer_cost"] - simulated["transfer_cost"],
        measured["age_cost"] - simulated["age_cost"],
    )
    parts = all(abs(gap) <= PART_TOLERANCE * slack for gap in gaps)
    aoi = _gap(measured.get("weighted_aoi") or 0, simulated.get("weighted_aoi") or 0) <= TOLERANCE
    return parts and aoi and abs(measured["cost"] - simulated["cost"]) <= TOLERANCE * slack


def _gap(value: float, reference: float) -> float:
    return abs(value / reference - 1) if reference else 0.0


def _against_theory(row: Row) -> _Theory | None:
    """None where there is nothing to say: no formula, or an approximation that is near enough."""
    theory, simulated = row["theory"], row["simulated"]
    if not (theory and simulated) or theory["cost"] is None or theory["kind"] == "bound":
        return None
    exact, gap = theory["kind"] == "exact", abs(simulated["cost"] - theory["cost"]) - 1e-12
    if gap <= (_EXACT if exact else _APPROXIMATE) * theory["cost"]:
        return _Theory.HOLDS if exact else None
    # At 99.9%, so that noise rarely calls a formula wrong among many policies.
    noise = margin(simulated, 0.999 if exact else 0.95)
    if noise is not None and gap > noise:
        return _Theory.FAILS if exact else _Theory.POOR
    if noise is None or gap > _MAX_NOISE * theory["cost"]:
        return _Theory.UNCLEAR
    return _Theory.HOLDS if exact else None


def agreement(rows: list[Row], document: Document) -> list[str]:
    found = {kind: [row for row in rows if _against_theory(row) is kind] for kind in _Theory}
    sentences = _sockets(rows, found[_Theory.HOLDS])
    sentences += _unsettled_staleness(rows, document["scenario"]["run"]["speed"])
    if off := found[_Theory.FAILS]:
        scenario = document["scenario"]
        steady = not scenario["trace"] and scenario["run"]["warm"]
        reason = "" if steady else ", which assumes Poisson traffic in steady state"
        sentences.append(f"For {names(off)} the simulation differs by more than noise from theory{reason}.")
    sentences += [
        f"Theory for {row['label']} is an approximation, and a poor one here: "
        f"{look_up(row, 'theory', 'cost'):#.4g} against {look_up(row, 'simulated', 'cost'):#.4g} simulated."
        for row in found[_Theory.POOR]
    ]
    if unclear := found[_Theory.UNCLEAR]:
        sentences.append(f"For {names(unclear)} the run is too short or bursty to compare with theory.")
    if any(row["measured"] and row["measured"]["faults"] for row in rows):
        sentences.append(
            "Faults were scheduled on the sockets only, so theory and simulation show the run without them."
        )
    return sentences


def _sockets(rows: list[Row], confirmed: list[Row]) -> list[str]:
    """And the policies whose theory held, since one sentence can often say both."""
    agreeing, gap, sentences = [], 0.0, []
    for row in rows:
        measured, simulated = row["measured"], row["simulated"]
        if not (measured and simulated) or measured["agrees"] is None:
            continue
        if measured["agrees"]:
            agreeing.append(row)
            gap = max(gap, _gap(measured["cost"], simulated["cost"]))
        else:
            sentences.append(
                f"The sockets disagree with the simulation for {row['label']}: {_parts(measured, simulated)}."
            )
    if agreeing and agreeing == confirmed:
        within = f"are within {gap:.1%} of the simulation"
        return [*sentences, f"The sockets agree with theory for {names(confirmed)}, and {within}."]
    if agreeing:
        which = "" if len(agreeing) == len(rows) else f" for {names(agreeing)}"
        sentences.append(f"The sockets agree with the simulation{which}, within {gap:.1%}.")
    if confirmed:
        sentences.append(f"The simulation agrees with theory for {names(confirmed)}.")
    return sentences


def _unsettled_staleness(rows: list[Row], speed: float) -> list[str]:
    gaps = [
        f"{row['label']} ({_staleness(measured, simulated)})"
        for row in rows
        if (measured := row["measured"]) and (simulated := row["simulated"]) and measured["agrees"]
        if _excess_staleness(measured, simulated, speed) > 0
    ]
    advice = "A longer run or a lower run.speed would tell."
    return [f"Mean staleness differs, perhaps by chance, for {', '.join(gaps)}. {advice}"] if gaps else []


def _staleness(measured: Counted, simulated: Counted) -> str:
    return " against ".join(seconds(_stale_seconds(run)["mean"]) for run in (measured, simulated))


def _parts(measured: Counted, simulated: Counted) -> str:
    if measured.get("stale_seconds") and simulated.get("stale_seconds") and _costs_agree(measured, simulated):
        return f"mean staleness {_staleness(measured, simulated)}"
    return (
        f"transfer {measured['transfer_cost']:.4g} against {simulated['transfer_cost']:.4g}, "
        f"age {measured['age_cost']:.4g} against {simulated['age_cost']:.4g}"
    )


def missing_intervals(rows: list[Row]) -> list[str]:
    """And how long a run would give them."""
    needs = [
        (row, sampling["needed_duration"])
        for row in rows
        if (sampling := look_up(row, "simulated" if row["simulated"] else "measured", "sampling"))
        and sampling["method"] is None
    ]
    sentences = []
    if short := [row for row, needed in needs if needed]:
        longest = seconds(max(needed or 0 for _, needed in needs))
        sentences.append(
            f"The run is too short for an interval on {names(short)}: "
            f"that needs a run.duration of about {longest}."
        )
    if never := [row for row, needed in needs if not needed]:
        sentences.append(
            f"On this traffic no interval holds for {names(never)}, and a longer run would not give one."
        )
    return sentences
