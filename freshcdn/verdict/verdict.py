"""The sentences under the table: which policy won, and how far the answers can be trusted."""

from freshcdn.results.records import ANSWERS, TARGET, Document, Measured, Row, look_up
from freshcdn.verdict.agreement import agreement, missing_intervals
from freshcdn.verdict.explanations import explanations
from freshcdn.verdict.lessons import lessons
from freshcdn.verdict.phrases import WHERE, names, seconds, share
from freshcdn.verdict.purges import purge_verdict
from freshcdn.verdict.ranking import MAX_ERRORS, caveats, failed_share, ranked, winners


def verdict(document: Document) -> str:
    rows = [row for row in document["policies"] if not row["skipped"]]
    ours = [row for row in rows if row["name"] != TARGET]
    targets = [row["measured"] for row in rows if row["name"] == TARGET and row["measured"]]
    invalid = _invalid(rows)
    if targets:
        purges = [purge_verdict(targets[0]["purges"])] if "purges" in targets[0] else []
        return " ".join([*purges, *_target(targets[0], ours), *invalid, *missing_intervals(rows)])
    return " ".join(
        [
            *winners(ours),
            *invalid,
            *caveats(ours, document["scenario"]),
            *agreement(ours, document),
            *missing_intervals(ours),
            *explanations(ours),
            *lessons(ours, document["scenario"]),
        ]
    )


def _invalid(rows: list[Row]) -> list[str]:
    """Runs that failed in the same way share a sentence."""
    by_cause: dict[str, list[Row]] = {}
    for row in rows:
        if (measured := row["measured"]) and not measured["valid"]:
            by_cause.setdefault("; ".join(measured["problems"]), []).append(row)
    sentences = [
        f"The runs of {names(same)} are not valid: {cause}."
        if same[1:]
        else f"The run of {names(same)} is not valid: {cause}."
        for cause, same in by_cause.items()
    ]
    if replaced := [row for same in by_cause.values() for row in same if row["simulated"]]:
        sentences.append(f"So the age, hits, staleness and load shown for {names(replaced)} are simulated.")
    return sentences


def _target(measured: Measured, rows: list[Row]) -> list[str]:
    sentences = [
        f"Your cache costs {measured['cost']:.4g}, at a mean age of {measured['mean_aov']:.4g} versions."
    ]
    if (stale := measured.get("stale_seconds")) and stale["max"]:
        sentences.append(
            f"{share(measured['stale_ratio']).capitalize()} of its responses were stale, by up to "
            f"{seconds(stale['max'])} of model time."
        )
    failing = failed_share(measured) > MAX_ERRORS
    if failing and measured["valid"]:
        sentences.append(
            f"It failed {share(failed_share(measured))} of the requests, and those cost nothing."
        )
    for answer in ANSWERS[:2]:
        if order := ranked(rows, answer):
            best = look_up(order[0], answer, "cost")
            comparable = best and measured["valid"] and not failing
            ratio = f"; yours is {measured['cost'] / best:.2f} times that" if comparable else ""
            return [
                *sentences,
                f"The best policy here, {order[0]['label']}, costs {best:.4g} {WHERE[answer]}{ratio}.",
            ]
    return sentences
