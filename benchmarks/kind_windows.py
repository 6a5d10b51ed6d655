"""Random windows of labelled series, for kinds.py: cut, worked out, or else made up.

Made-up series stand in for what the real ones lack: daily prices, rates at a floor, shares that
level off, and the plain random walks with which users try a package.
"""

import numpy as np
from kind_labels import Labelled
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.special import expit


def between(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def window(series: Labelled, rng: Generator) -> Labelled:
    """Return some years of a series, perhaps as means of longer periods or with other swings."""
    _, kind, per_year, values = series
    block = rng.choice([span for span in (1, 1, 1, 1, 1, 3, 4, 12) if not per_year % span])
    block = block if per_year // block in (1, 4, 12) else 1
    values = values[: len(values) // block * block].reshape(-1, block).mean(axis=1)
    per_year //= block
    length = min(len(values), max(10, round(per_year * between(rng, 5, 70))))
    values = values[(first := rng.integers(len(values) - length + 1)) : first + length]
    is_jobless = kind == "share" and np.ptp(values) > 0.3 * values.min() > 0
    if (kind == "rate" or is_jobless) and rng.random() < 0.75:
        values = elsewhere(values, per_year, is_jobless, rng)
        length = len(values)
    if kind == "rate" and rng.random() < 0.25:
        # The same moves at a lower level, where they may meet a floor.
        lowered = values - np.quantile(values, rng.uniform(0, 0.4)) * rng.uniform(0.5, 1)
        floor = np.median(values) * rng.choice([0.003, 0.02, 0.05, -0.1])
        values = np.maximum(lowered, floor * np.exp(autoregression(rng, length, 0.8, 0.2)))
    if kind == "amount" and rng.random() < 0.06:
        values = upset(values, rng)
    return series._replace(per_year=per_year, values=values)


def upset(values: np.ndarray, rng: Generator) -> np.ndarray:
    """Return an amount that surges for good, as bank reserves did, or has a spell of losses."""
    count = rng.integers(2, max(3, len(values) // 25))
    first = len(values) - round(between(rng, 1, len(values)))
    done = np.clip((np.arange(len(values)) - first + 1) / count, 0, 1)
    if rng.random() < 0.6:
        return values * between(rng, 2, 30) ** (
            done * rng.uniform(0.9, 1, len(values)) ** (done < 1)
        )
    return values * (1 - between(rng, 1.2, 4) * np.sin(np.pi * done))


def elsewhere(values: np.ndarray, per_year: int, is_jobless: bool, rng: Generator) -> np.ndarray:
    """Return an interest rate or a rate of unemployment as another country might have had it.

    There are few real ones, and they share one history, which a network would learn by heart.
    """
    rows = np.arange(0, len(values) - 1, between(rng, 0.6, 1.4))
    changes = np.diff(np.log(np.maximum(values, np.abs(values).mean() / 10)))
    values = np.interp(rows, range(len(values)), values)
    if not is_jobless and rng.random() < 0.4:
        values = values[::-1]
    noise = rng.standard_t(5, (2, len(values))) * np.abs(changes).mean()
    moves = noise[0] * rng.uniform(0, 1) * rng.random() + noise[1].cumsum() * rng.uniform(0.2, 1)
    moves += np.linspace(0, rng.normal(0, 0.3), len(values))
    if is_jobless and rng.random() < 0.2:
        moves += np.resize(rng.normal(0, 0.06, per_year), len(values))
    size = np.abs(values).mean()
    values = np.sign(values) * np.abs(values / size) ** rng.uniform(
        0.6, 1.25 if is_jobless else 1.05
    )
    # The moves of a rate grow with about the square root of its level.
    values = (
        values * np.exp(moves) if is_jobless else values + moves * np.sqrt(np.abs(values)) * 0.8
    )
    steps = between(rng, 40, 120) if is_jobless else between(rng, 200, 1200)
    # The means of quarters and years have finer steps than their months.
    steps *= rng.choice([1, 12 // per_year])
    return np.round(values * steps) / steps


def worked_out(kind: str, series: Labelled, rng: Generator) -> Labelled | None:
    """Return what an office or a user might work out from an amount or a price, if it can be."""
    _, _, per_year, values = series = window(series, rng)
    if values.min() <= 0 or len(values) < 3 * per_year or (per_year == 1 and "y" in kind):
        return None
    growth = values[1:] / values[:-1] - 1
    if kind == "yoy":
        values = values[per_year:] / values[:-per_year] - 1
    elif kind == "balance":
        gap = np.log(values) - np.polyval(
            np.polyfit(rows := range(len(values)), np.log(values), 1), rows
        )
        values = [growth, growth, gap + gap.std() * rng.standard_normal()][rng.integers(3)]
    else:
        values = summed(kind, growth if series.kind == "price" else values, per_year, rng)
    return None if values is None else Labelled(series.source, kind, per_year, values)


def summed(kind: str, flows: np.ndarray, per_year: int, rng: Generator) -> np.ndarray | None:
    if kind == "cumulative":
        skipped = round(len(flows) * rng.choice([0, 0, 0.1, 0.3]))
        return flows.cumsum()[skipped:] if flows.min() >= 0 else None
    years = flows[: len(flows) // per_year * per_year].reshape(-1, per_year)
    return years.cumsum(axis=1).ravel()[rng.integers(per_year) :]


def autoregression(rng: Generator, length: int, slope: float, scale: float = 1.0) -> np.ndarray:
    noise = rng.standard_t(rng.choice([4, 8, 100]), length + 50)
    return scale * lfilter([1], [1, -slope], noise)[50:]


def made_up(kind: str, rng: Generator) -> Labelled:
    frequencies = [4, 12, 12] if "y" in kind else [1, 4, 4, 12, 12, 12, 52, 260, 365]
    per_year = int(rng.choice(frequencies[:4] if kind == "share" else frequencies))
    length = int(np.clip(per_year * between(rng, 4, 50) / (1 + per_year / 50), 12, 3000))
    years = np.arange(length) / per_year

    def walk(drift: float, scale: float) -> np.ndarray:
        slope = rng.choice([0, 0, 0.3, 0.6]) * (per_year <= 12)
        shocks = autoregression(rng, length, slope, scale * (1 - slope) / np.sqrt(per_year))
        return drift * years + shocks.cumsum()

    def seasons(scale: float) -> np.ndarray:
        cycle = {260: 5, 365: 7}.get(per_year, per_year)
        return np.resize(rng.normal(0, scale, cycle), length) * (rng.random() < 0.3)

    if kind == "amount":
        is_traded = per_year > 12 or rng.random() < 0.4
        scale = (
            between(rng, 0.1, 1 if per_year > 12 else 0.4)
            if is_traded
            else between(rng, 0.005, 0.1)
        )
        logs = walk(rng.normal(0.04, 0.05) + scale**2 / 2, scale) * (rng.random() < 0.85)
        noise = autoregression(rng, length, rng.choice([0, 0.5]), between(rng, 0.003, 0.4))
        is_noisy = rng.random() < 0.3 or not logs.any()
        values = np.exp(logs + noise * is_noisy + seasons(0.15) * (per_year < 200 or is_noisy))
        if is_noisy and rng.random() < 0.2:
            values = rng.poisson(values / np.median(values) * between(rng, 0.3, 30)).astype(float)
        elif rng.random() < 0.05:
            values *= rng.gamma(4, 1, length) * (rng.random(length) < between(rng, 0.05, 0.7))
    elif kind == "price":
        growth = between(rng, 0.01, 0.3) * np.exp(walk(0, between(rng, 0.02, 0.4)))
        logs = np.minimum(growth, 3).cumsum() / per_year + walk(0, between(rng, 0.002, 0.03))
        is_set_yearly = rng.random() < 0.15
        values = np.exp(logs[np.arange(length) // per_year * per_year] if is_set_yearly else logs)
    elif kind == "rate":
        slope = np.exp(-between(rng, 0.05, 0.5) / per_year)
        shadow = between(rng, 1, 6) + autoregression(rng, length, slope, per_year**-0.5)
        values = np.maximum(shadow, rng.choice([0, 0.05, 0.25, -0.5]))
        values = np.round(4 * values) / 4 if rng.random() < 0.4 else values.round(2)
    elif kind == "share":
        rise = rng.uniform(1.5, 6) * years / years[-1]
        if (chance := rng.random()) < 0.3:
            values = expit(rng.normal(-1) + walk(rng.normal(0, 0.05), between(rng, 0.01, 0.08)))
        elif chance < 0.65:
            values = expit(rng.uniform(-2, 1.5) + rise + walk(0, between(rng, 0.01, 0.1)))
        else:
            line = 1 - rng.uniform(0.1, 0.6) * (1 - years / years[-1] * rng.uniform(1.05, 1.6))
            values = np.minimum(line + rng.normal(0, between(rng, 0.001, 0.01), length), 1).round(3)
    elif kind == "balance":
        values = autoregression(rng, length, rng.choice([0, 0.5, 0.8, 0.95, 1, 1]))
        values += values.std() * (
            rng.standard_normal() + seasons(1) + rng.choice([0, 0, 0.2]) * years
        )
    else:
        flows = between(rng, 0.3, 5) * rng.choice([1, 1, -1]) + rng.standard_normal(length)
        flows = flows + walk(0, between(rng, 0.01, 0.5))
        if kind == "yoy":
            values = np.convolve(flows, np.ones(per_year), "valid")
        elif kind == "year_to_date":
            values = summed(kind, flows + seasons(1), per_year, rng)
        else:
            flows = rng.gamma(between(rng, 0.3, 20), np.exp(walk(0, between(rng, 0.01, 1))))
            values = summed(kind, flows, per_year, rng)
    return Labelled("made up", kind, per_year, values)


def published(series: Labelled, rng: Generator) -> np.ndarray:
    """Return the values as some office might give them: rounded, in full, or with a minus sign."""
    values, chance = series.values, rng.random()
    size = np.median(np.abs(values)) or 1
    if chance < 0.2:
        # The rounding of the sources must not be all that tells their kinds apart.
        step = np.diff(np.unique(values)).min(initial=size)
        has_moved = np.append(True, np.diff(values) != 0) & (values < values.max()) & (values != 0)
        values = values + has_moved * min(step, size / 50) * rng.uniform(-0.4, 0.4, len(values))
    elif chance < 0.45:
        is_coarse = series.kind in ("share", "yoy", "balance")
        step = size / between(rng, *((30, 300) if is_coarse else (100, 3000)))
        step = min(step, np.abs(np.diff(values)).mean() or step)
        values = np.round(values / step) * step
    may_be_negative = series.kind in ("amount", "balance", "year_to_date", "cumulative")
    return -values if may_be_negative and rng.random() < 0.05 else values
