"""The audit's figures, and the targets that they must meet."""

from dataclasses import asdict

import numpy as np
import pandas as pd


def table(answers):
    frame = pd.DataFrame([asdict(answer) | {"z": answer.z} for answer in answers])
    size, right = frame.truth.abs(), frame.value == frame.truth
    return frame.assign(
        warned=frame.warning != "",
        raised=frame.error != "",
        miss=((frame.value - frame.truth).abs() / size).mask(right, 0.0).fillna(np.inf),
        stated=(frame.stderr / size).mask(right & ~size.between(0, np.inf, "neither"), 0.0),
    )


def figures(answers):
    distance = answers.z.abs()
    return {
        "cases": len(answers.groupby(["kind", "index"])),
        "answers": len(answers),
        "within 2": (distance <= 2).mean(),
        "silent >5": ((distance > 5) & ~answers.warned & ~answers.raised).sum(),
        "warn": answers.warned.mean(),
        "raised": answers.raised.sum(),
        "disagree": answers.disagrees.sum(),
        "median error": answers.miss.median(),
        "median stderr": answers.stated.median(),
        "seconds": answers.seconds.sum(),
    }


def missed_targets(answers):
    found = figures(answers)
    targets = {
        "at least 90% within 2 standard errors": found["within 2"] >= 0.9,
        "none beyond 5 standard errors without a warning": found["silent >5"] == 0,
        "under 5% warn": found["warn"] < 0.05,
        "none raises": found["raised"] == 0,
        "no two routes over 5 standard errors apart": found["disagree"] == 0,
        "median relative error at most 5%": found["median error"] <= 0.05,
        # Or else wide errors would buy the first two.
        "median relative standard error at most 5%": found["median stderr"] <= 0.05,
    }
    return [target for target, met in targets.items() if not met]


def summary(answers):
    groups = dict(iter(answers.groupby("kind", sort=False)))
    # Exact answers flatter the totals, so the others also get a row of their own.
    groups |= {"ALL WITH STDERR > 0": answers[answers.stderr > 0], "ALL": answers}
    rows = {name: figures(group) for name, group in groups.items() if len(group)}
    shares = dict.fromkeys(["within 2", "warn", "median error", "median stderr"], "{:.1%}".format)
    return pd.DataFrame.from_dict(rows, orient="index").to_string(
        formatters=shares | {"seconds": "{:.1f}".format}
    )


def worst(answers, count):
    lines = []
    for _, a in answers.sort_values("z", key=abs, ascending=False).head(count).iterrows():
        lines.append(
            f"{a.kind} --index {a['index']} [{a.route or 'auto'}: {a.method}] z={a.z:.1f}: "
            f"{a.value:.7g} +- {a.stderr:.2g}, truth {a.truth:.7g}, {a.seconds:.1f} s"
        )
        lines += [f"    {text[:240]}" for text in (a.model, a.warning, a.error) if text]
    return "\n".join(lines)
