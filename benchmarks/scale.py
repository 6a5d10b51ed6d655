"""Time and memory on whole databases, and how they grow.

    python benchmarks/scale.py DATA md|qd      the forecast command on all of FRED-MD or FRED-QD
    python benchmarks/scale.py DATA late       FRED-MD without the first 60% of nine series in ten
    python benchmarks/scale.py DATA growth     ten times the rows, and ten times the draws
    python benchmarks/scale.py DATA series     draws docs/cost.png

DATA is from build_data.py. With --mixing, md and qd give the effective draws of four seeds' chains.
Other flags, such as --model own-lag, go to the command.
"""

import argparse
import io
import tempfile
import tracemalloc
from collections import defaultdict
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measures import database_file, gemm_seconds, peak_megabytes, seconds_and_units, seconds_of

from sktensorvar import AutoVAR, MinnesotaVAR, NormalGammaVAR, OwnLagTensorVAR, load
from sktensorvar._cli import main as command
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._pipelines.steps import unwrap
from sktensorvar._posterior.summary import _monitored
from sktensorvar.datasets import make_tensor_var, read_series
from sktensorvar.diagnostics import effective_sample_size
from sktensorvar.preprocessing import Stationarize


def load_fred(data: Path, name: str) -> pd.DataFrame:
    """The series that are complete from 1960Q3 to 2019, transformed by their codes."""
    levels = read_series(database_file(data, name))
    return Stationarize().fit_transform(levels)["1960-07":"2019-12"].dropna(axis=1)


def forecast_database(data: Path, name: str, flags: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, out = database_file(data, name), Path(folder) / "forecast.csv"
        if name == "late":
            table, source = pd.read_csv(database_file(data, "md"), index_col=0), out.with_stem("md")
            table.iloc[1 : 1 + len(table) * 3 // 5, np.arange(table.shape[1]) % 10 > 0] = np.nan
            table.to_csv(source)
        before, words = gemm_seconds(), ["forecast", str(source), "--out", str(out), *flags]
        with redirect_stdout(io.StringIO()) as text:
            seconds = seconds_of(lambda: command(words))
        units, found = 2 * seconds / (before + gemm_seconds()), pd.read_csv(out)
    outside = found.series[~found["mean"].between(found.lower, found.upper)].unique().tolist()
    print(text.getvalue().partition(".")[0])
    print(f"{seconds:.0f} s, {units:,.0f} units, peak {peak_megabytes():.0f} MB.")
    print(f"Series with a mean outside its 90% interval: {outside}")


def mix_seeds(data: Path, name: str, flags: list[str]) -> None:
    """A chain that is stuck can look well mixed alone, so they are also taken together."""
    means = defaultdict(list)
    for seed in range(4):
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            saved, source = Path(folder) / "model.stv", database_file(data, name)
            command(["forecast", str(source), f"--seed={seed}", f"--save={saved}", *flags])
            model = unwrap(load(saved))[1]
        members = model.model_.estimators_ if isinstance(model, AutoVAR) else {"model": model}
        for label, member in members.items():
            means[label].append(_monitored(fit_of(member).estimates)["one-step means"])
    print("Effective draws of the median one-step mean")
    for label, chains in means.items():
        alone = [round(np.median(effective_sample_size(chain))) for chain in chains]
        together = np.median(effective_sample_size(np.vstack(chains), len(chains)))
        print(f"{label}: {alone} alone, and {together:.0f} together")


def growth() -> None:
    longer = make_tensor_var(40, rank=4, lags=5, n_samples=2400, random_state=0)[0]
    panel = longer[:240]
    print("| Model | Ten times the | Time | Memory |\n|---|---|---|---|")
    for model in (OwnLagTensorVAR(5, rank=4), MinnesotaVAR(5)):
        usual = cost(model, panel, 100)
        for name, larger in [("rows", (longer, 100)), ("draws", (panel, 1000))]:
            time, memory = cost(model, *larger) / usual
            print(f"| `{type(model).__name__}` | {name} | ×{time:.1f} | ×{memory:.1f} |")


def cost(model, panel: np.ndarray, n_draws: int) -> np.ndarray:
    """Of a fit and a forecast. Tracing slows them, so time is measured apart."""

    def work() -> None:
        model.set_params(n_burn=0, n_draws=n_draws, random_state=0).fit(panel).forecast(4)

    units = seconds_and_units(work, repeats=1)[1]
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([units, peak])


def plot_series(data: Path) -> None:
    from matplotlib import pyplot

    panel = load_fred(data, "qd")
    panel = panel.iloc[:, np.random.default_rng(0).permutation(panel.shape[1])]
    sizes = [5, 10, 20, 40, 80, 160]
    models = {
        "Normal-gamma": NormalGammaVAR(5),
        "Minnesota": MinnesotaVAR(5),
        "Own-lag tensor, rank 4": OwnLagTensorVAR(5, rank=4),
    }
    figure, ax = pyplot.subplots(figsize=(6.5, 4), layout="constrained")
    for name, model in models.items():
        times = []
        for size in sizes:
            # Many series take a tensor's dear steps by chance, so it needs more sweeps.
            fewest = 300 if isinstance(model, OwnLagTensorVAR) else 20
            series, count = panel.iloc[:, :size].to_numpy(), max(fewest, 200_000 // size**2)
            model.set_params(warm_start=False, n_burn=50, n_draws=1, random_state=0).fit(series)
            model.set_params(warm_start=True, n_burn=0)
            # The difference leaves out the checks and set-up of a fit.
            short, long = (
                seconds_of(partial(model.set_params(n_draws=draws).fit, series))
                for draws in (1, 1 + count)
            )
            times.append(1e3 * (long - short) / count)
        ax.loglog(sizes, times, marker="o", label=name)
        print(name, np.round(times, 2))
    ax.set(xlabel="Series", ylabel="Milliseconds per sweep", xticks=sizes, xticklabels=sizes)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.grid(alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "cost.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("what", choices=["md", "qd", "late", "growth", "series"])
    parser.add_argument("--mixing", action="store_true")
    arguments, flags = parser.parse_known_args()
    if arguments.mixing:
        mix_seeds(arguments.data, arguments.what, flags)
    elif arguments.what in ("md", "qd", "late"):
        forecast_database(arguments.data, arguments.what, flags)
    elif arguments.what == "growth":
        growth()
    else:
        plot_series(arguments.data)


if __name__ == "__main__":
    main()
