"""Judges the answers: which policy won, and whether they agree with each other."""

from typing import Any

import numpy as np

from freshcdn.results import Row
from freshcdn.tally import BATCHES, batch_margin

TOLERANCE = 0.02
PART_TOLERANCE = 0.05
"""For transfer and age cost alone, as a share of the total. Near an optimum a wrong timer trades one for
the other and hardly moves their sum."""
_MAX_NOISE = 0.1
"""A wider gap is not called agreement, even where the interval is wider still."""


def sockets_agree(measured: Row, simulated: Row) -> bool:
    slack = simulated["cost"] + 1e-12
    parts = all(
        abs(measured[key] - simulated[key]) <= PART_TOLERANCE * slack for key in ("transfer_cost", "age_cost")
    )
    aoi = _gap(measured.get("weighted_aoi") or 0, simulated.get("weighted_aoi") or 0) <= TOLERANCE
    return parts and aoi and abs(measured["cost"] - simulated["cost"]) <= TOLERANCE * slack


def _costs(answer: Row) -> np.ndarray:
    return np.add(answer["timeline"]["transfer_cost"], answer["timeline"]["age_cost"])


def _has_theory(row: Row) -> bool:
    theory = row["theory"]
    return bool(row["simulated"] and theory and theory["kind"] == "exact" and theory["cost"] is not None)


def _theory_holds(row: Row) -> bool | None:
    """None where nothing can be said. At 99.9%, so that noise rarely raises an alarm among many policies."""
    theory, simulated = row["theory"], row["simulated"]
    if not _has_theory(row):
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


def verdict(document: dict[str, Any]) -> str:
    rows = [row for row in document["policies"] if not row["skipped"]]
    ours = [row for row in rows if row["name"] != "target"]
    targets = [row for row in rows if row["name"] == "target" and row["measured"]]
    sentences = [_target(targets[0], ours)] if targets else [*_winners(ours), *_agreement(ours, document)]
    for row in rows:
        if row["measured"] and not row["measured"]["valid"]:
            sentences.append(
                f"The run of {row['label']} is not valid: {'; '.join(row['measured']['problems'])}."
            )
    return " ".join(sentences)


def _ranked(rows: list[Row], answer: str, key: str) -> list[Row]:
    scored = [
        row for row in rows if (row[answer] or {}).get(key) is not None and row[answer].get("valid", True)
    ]
    return sorted((row for row in scored if not row["bound"]), key=lambda row: row[answer][key])


def _winners(rows: list[Row]) -> list[str]:
    sentences = []
    for key, what in (("cost", "cost"), ("weighted_aoi", "weighted age of information")):
        for answer, where in (
            ("measured", "on sockets"),
            ("simulated", "in simulation"),
            ("theory", "in theory"),
        ):
            if ranked := _ranked(rows, answer, key):
                sentences.append(_winner(ranked, answer, key, what, where))
                break
    return sentences


def _winner(ranked: list[Row], answer: str, key: str, what: str, where: str) -> str:
    best = ranked[0][answer]
    if len(ranked) == 1:
        return f"The {what} of {ranked[0]['label']} is {best[key]:.4g} {where}."
    if len(tied := [row for row in ranked if row[answer][key] <= best[key] * (1 + 1e-9)]) > 1:
        return f"{_names(tied)} tie for the lowest {what} {where}, {best[key]:.4g}."
    second = ranked[1][answer]
    share = 1 - best[key] / second[key]
    lead = f"{f'{share:.1%}' if share >= 0.001 else 'under 0.1%'} below {ranked[1]['label']}"
    if key == "cost" and answer != "theory" and len(_costs(best)) == len(_costs(second)):
        margin = batch_margin(_costs(second) - _costs(best))
        if margin is not None and second[key] - best[key] <= margin:
            lead += ", a gap within the sampling noise"
    return f"{ranked[0]['label']} has the lowest {what} {where}, {best[key]:.4g}: {lead}."


def _agreement(rows: list[Row], document: dict[str, Any]) -> list[str]:
    compared = [row for row in rows if row["measured"] and row["measured"]["agrees"] is not None]
    differing = [row for row in compared if not row["measured"]["agrees"]]
    tested = [row for row in rows if _theory_holds(row) is not None]
    off = [row for row in tested if not _theory_holds(row)]
    sentences = [
        f"The sockets disagree with the simulation for {row['label']}: "
        f"transfer {row['measured']['transfer_cost']:.4g} against {row['simulated']['transfer_cost']:.4g}, "
        f"age {row['measured']['age_cost']:.4g} against {row['simulated']['age_cost']:.4g}."
        for row in differing
    ]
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
        gap = max(_gap(row["measured"]["cost"], row["simulated"]["cost"]) for row in compared)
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


def _target(target: Row, rows: list[Row]) -> str:
    measured = target["measured"]
    sentence = (
        f"Your cache costs {measured['cost']:.4g}, at a mean age of {measured['mean_aov']:.4g} versions."
    )
    for answer, where in (("theory", "theory"), ("simulated", "simulation")):
        if ranked := _ranked(rows, answer, "cost"):
            best = ranked[0][answer]["cost"]
            ratio = f"; yours is {measured['cost'] / best:.2f} times that" if best else ""
            return (
                f"{sentence} The best policy here, {ranked[0]['label']}, costs {best:.4g} in {where}{ratio}."
            )
    return sentence
