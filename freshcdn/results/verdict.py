"""Judges the answers: which policy won, and whether they agree with each other."""

import numpy as np

from freshcdn.results.records import ANSWERS, TARGET, AnswerName, Counted, Document, Measured, Row, look_up
from freshcdn.results.tally import BATCHES, batch_margin

TOLERANCE = 0.02
PART_TOLERANCE = 0.05
"""For transfer and age cost alone, as a share of the total. Near an optimum a wrong timer trades one for
the other and hardly moves their sum."""
_MAX_NOISE = 0.1
"""A wider gap is not called agreement, even where the interval is wider still."""
_WHERE: dict[AnswerName, str] = {
    "measured": "on sockets",
    "simulated": "in simulation",
    "theory": "in theory",
}


def sockets_agree(measured: Counted, simulated: Counted) -> bool:
    slack = simulated["cost"] + 1e-12
    gaps = (
        measured["transfer_cost"] - simulated["transfer_cost"],
        measured["age_cost"] - simulated["age_cost"],
    )
    parts = all(abs(gap) <= PART_TOLERANCE * slack for gap in gaps)
    aoi = _gap(measured.get("weighted_aoi") or 0, simulated.get("weighted_aoi") or 0) <= TOLERANCE
    return parts and aoi and abs(measured["cost"] - simulated["cost"]) <= TOLERANCE * slack


def _costs(answer: Counted) -> np.ndarray:
    return np.add(answer["timeline"]["transfer_cost"], answer["timeline"]["age_cost"])


def _has_theory(row: Row) -> bool:
    theory = row["theory"]
    return bool(row["simulated"] and theory and theory["kind"] == "exact" and theory["cost"] is not None)


def _theory_holds(row: Row) -> bool | None:
    """None where nothing can be said. At 99.9%, so that noise rarely raises an alarm among many policies."""
    theory, simulated = row["theory"], row["simulated"]
    if not (theory and simulated and theory["cost"] is not None and _has_theory(row)):
        return None
    margin = max(batch_margin(_costs(simulated), 0.999) or 0, 0.01 * theory["cost"])
    if abs(simulated["cost"] - theory["cost"]) > margin + 1e-12:
        return False if simulated["requests"] >= BATCHES else None
    return True if _gap(simulated["cost"], theory["cost"]) <= _MAX_NOISE else None


def _gap(value: float, reference: float) -> float:
    return abs(value / reference - 1) if reference else 0.0


def _names(rows: list[Row]) -> str:
    *others, last = [row["label"] for row in rows]
    return f"{', '.join(others)} and {last}" if others else last


def verdict(document: Document) -> str:
    rows = [row for row in document["policies"] if not row["skipped"]]
    ours = [row for row in rows if row["name"] != TARGET]
    targets = [row["measured"] for row in rows if row["name"] == TARGET and row["measured"]]
    sentences = [_target(targets[0], ours)] if targets else [*_winners(ours), *_agreement(ours, document)]
    for row in rows:
        if row["measured"] and not row["measured"]["valid"]:
            sentences.append(
                f"The run of {row['label']} is not valid: {'; '.join(row['measured']['problems'])}."
            )
    return " ".join(sentences)


def _ranked(rows: list[Row], answer: AnswerName, key: str) -> list[Row]:
    scored = [
        row
        for row in rows
        if look_up(row, answer, key) is not None and look_up(row, answer, "valid") is not False
    ]
    return sorted((row for row in scored if not row["bound"]), key=lambda row: look_up(row, answer, key))


def _winners(rows: list[Row]) -> list[str]:
    sentences = []
    for key, what in (("cost", "cost"), ("weighted_aoi", "weighted age of information")):
        for answer, where in _WHERE.items():
            if ranked := _ranked(rows, answer, key):
                sentences.append(_winner(ranked, answer, key, what, where))
                break
    return sentences


def _winner(ranked: list[Row], answer: AnswerName, key: str, what: str, where: str) -> str:
    best, *others = values = [look_up(row, answer, key) for row in ranked]
    if not others:
        return f"The {what} of {ranked[0]['label']} is {best:.4g} {where}."
    if (tied := sum(value <= best * (1 + 1e-9) for value in values)) > 1:
        return f"{_names(ranked[:tied])} tie for the lowest {what} {where}, {best:.4g}."
    share = 1 - best / others[0]
    lead = f"{f'{share:.1%}' if share >= 0.001 else 'under 0.1%'} below {ranked[1]['label']}"
    if key == "cost" and answer != "theory":
        first, second = (_costs(counted) for row in ranked[:2] if (counted := row[answer]))
        margin = batch_margin(second - first) if len(first) == len(second) else None
        if margin is not None and others[0] - best <= margin:
            lead += ", a gap within the sampling noise"
    return f"{ranked[0]['label']} has the lowest {what} {where}, {best:.4g}: {lead}."


def _agreement(rows: list[Row], document: Document) -> list[str]:
    compared = [
        (row["label"], measured, simulated)
        for row in rows
        if (measured := row["measured"])
        and (simulated := row["simulated"])
        and measured["agrees"] is not None
    ]
    tested = [row for row in rows if _theory_holds(row) is not None]
    off = [row for row in tested if not _theory_holds(row)]
    sentences = [
        f"The sockets disagree with the simulation for {label}: "
        f"transfer {measured['transfer_cost']:.4g} against {simulated['transfer_cost']:.4g}, "
        f"age {measured['age_cost']:.4g} against {simulated['age_cost']:.4g}."
        for label, measured, simulated in compared
        if not measured["agrees"]
    ]
    differing = bool(sentences)
    scenario = document["scenario"]
    if off:
        reason = ""
        if scenario["trace"] or not scenario["run"]["warm"]:
            reason = ", which assumes Poisson traffic in steady state"
        sentences.append(f"For {_names(off)} the simulation differs by more than noise from theory{reason}.")
    if unclear := [row for row in rows if _has_theory(row) and row not in tested]:
        sentences.append(f"For {_names(unclear)} the run is too short or bursty to compare with theory.")
    confirmed = tested and not off and not unclear
    if compared and not differing:
        gap = max(_gap(measured["cost"], simulated["cost"]) for _, measured, simulated in compared)
        if confirmed:
            sentences.append(f"The sockets agree with theory, and are within {gap:.1%} of the simulation.")
        else:
            sentences.append(f"The sockets agree with the simulation, within {gap:.1%}.")
    elif confirmed:
        sentences.append("The simulation agrees with theory.")
    if any(row["measured"] and row["measured"]["faults"] for row in rows):
        sentences.append(
            "Faults were scheduled on the sockets only, so theory and simulation show the run without them."
        )
        if failing := [row for row in rows if row["measured"] and row["measured"]["errors"]]:
            sentences.append(f"A failed request costs nothing, which flatters {_names(failing)}.")
    return sentences


def _target(measured: Measured, rows: list[Row]) -> str:
    sentence = (
        f"Your cache costs {measured['cost']:.4g}, at a mean age of {measured['mean_aov']:.4g} versions."
    )
    for answer in ANSWERS[:2]:
        if ranked := _ranked(rows, answer, "cost"):
            best = look_up(ranked[0], answer, "cost")
            ratio = f"; yours is {measured['cost'] / best:.2f} times that" if best else ""
            label = ranked[0]["label"]
            return f"{sentence} The best policy here, {label}, costs {best:.4g} {_WHERE[answer]}{ratio}."
    return sentence
