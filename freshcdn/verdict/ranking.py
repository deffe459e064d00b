"""Which policy won, by how much, and whether that is more than noise."""

from typing import Any

from freshcdn.results.intervals import gap_margin
from freshcdn.results.records import AnswerName, Measured, Row, look_up
from freshcdn.verdict.phrases import WHERE, listed, names, share

MAX_ERRORS = 0.001
"""The share of requests that may fail in a run that is valid, or that wins."""


def failed_share(measured: Measured) -> float:
    return measured["errors"] / max(measured["requests"] + measured["errors"], 1)


def _fails(row: Row) -> bool:
    """Only a scheduled fault lets a run fail requests and stay valid."""
    measured = row["measured"]
    return bool(measured and measured["valid"] and failed_share(measured) > MAX_ERRORS)


def ranked(rows: list[Row], answer: AnswerName, key: str = "cost") -> list[Row]:
    """Those that could be deployed and have a figure to trust, best first."""
    scored = [
        row
        for row in rows
        if look_up(row, answer, key) is not None
        and look_up(row, answer, "valid") is not False
        and not (row["bound"] or row.get("reference"))
    ]
    return sorted(scored, key=lambda row: look_up(row, answer, key))


def winners(rows: list[Row]) -> list[str]:
    sentences = []
    for key, what in (("cost", "cost"), ("weighted_aoi", "weighted age of information")):
        for answer in WHERE:
            if contenders := ranked(rows, answer, key):
                sentences.append(_winner(contenders, answer, key, f"{what} {WHERE[answer]}"))
                break
    return sentences


def _winner(contenders: list[Row], answer: AnswerName, key: str, what: str) -> str:
    if len(contenders) == 1:
        figure = look_up(contenders[0], answer, key)
        subject = what.removesuffix(WHERE[answer])
        return f"The {subject}of {contenders[0]['label']} is {figure:.4g} {WHERE[answer]}."
    order = [row for row in contenders if not (answer == "measured" and _fails(row))]
    if not order:
        return f"No policy wins on {what}, since each failed requests."
    best, *others = values = [look_up(row, answer, key) for row in order]
    if not others:
        return f"Only {order[0]['label']} answered its requests, and its {what} is {best:.4g}."
    if (tied := sum(value <= best * (1 + 1e-9) for value in values)) > 1:
        return f"{names(order[:tied])} tie for the lowest {what}, {best:.4g}."
    lead = f"{share(1 - best / others[0])} below {order[1]['label']}"
    if key == "cost" and answer != "theory":
        lead += _noise(order, answer)
    return f"{order[0]['label']} has the lowest {what}, {best:.4g}: {lead}."


def _noise(order: list[Row], answer: AnswerName) -> str:
    """The sockets replay the simulation's schedule, so they have its sampling noise."""
    first, close = order[0]["simulated"], []
    for row in order[1:]:
        known = first and all(look_up(each, answer, "sampling", "method") for each in (order[0], row))
        half_width = gap_margin(first, row["simulated"]) if known and first and row["simulated"] else None
        if half_width is None and row is order[1]:
            return ", with no interval to tell that gap from sampling noise"
        gap = look_up(row, answer, "cost") - look_up(order[0], answer, "cost")
        if half_width is not None and gap <= half_width:
            close.append(row)
    if not close:
        return ""
    if close[0] is not order[1]:
        return f", but its lead over {names(close)} is within the sampling noise"
    return ", a gap within the sampling noise" + (
        f", as is its lead over {names(close[1:])}" if close[1:] else ""
    )


def caveats(rows: list[Row], scenario: dict[str, Any]) -> list[str]:
    """What makes a cost look better or worse than the policy is."""
    sentences = []
    failures = [
        f"{row['label']} failed {share(failed_share(row['measured']))}"
        for row in rows
        if row["measured"] and _fails(row)
    ]
    if failures:
        sentences.append(
            f"A failed request costs nothing, so failing cannot win: {listed(failures)} of its requests."
        )
    if learning := [row for row in rows if row.get("settled") is False]:
        sentences.append(f"The cost of {names(learning)} includes learning, so it may fall in a longer run.")
    link = scenario["link"]
    if (link["latency"] > 0 or link["success"] < 1) and scenario["costs"]["wait"] == 0 and len(rows) > 1:
        sentences.append(
            "Waiting on the slow link is free here, since costs.wait is 0, which favours policies that make "
            "requests wait."
        )
    return sentences
