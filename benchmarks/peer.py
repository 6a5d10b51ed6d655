"""Time srvar-toolkit's comparable model and our standard VARs in one run, on 20 series.

    pip install srvar-toolkit==0.4.0 numba
    SRVAR_USE_NUMBA=1 python benchmarks/peer.py DATA

DATA is from build_data.py.
"""

import argparse
from pathlib import Path

import numpy as np
import srvar
from measures import load_panel, seconds_and_units
from srvar.spec import ModelSpec, PriorSpec, SamplerConfig
from threadpoolctl import threadpool_limits

from sktensorvar import HorseshoeVAR, MinnesotaVAR, NormalGammaVAR


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    panel = load_panel(parser.parse_args().data, "medium")
    dataset = srvar.Dataset.from_arrays(values=panel.to_numpy(), variables=list(panel))
    spec = ModelSpec(5, volatility=srvar.VolatilitySpec(dynamics="ar1", covariance="triangular"))
    prior = PriorSpec.niw_minnesota_canonical(p=5, y=panel.to_numpy())

    def peer() -> None:
        srvar.fit(dataset, spec, prior, SamplerConfig(50, 0), rng=np.random.default_rng(0))

    with threadpool_limits(1):
        peer()  # Numba compiles
        seconds, theirs = np.divide(seconds_and_units(peer), 50)
    print(f"srvar-toolkit: {1e3 * seconds:.1f} ms a sweep, or {theirs:.1f} units")
    for kind in (MinnesotaVAR, NormalGammaVAR, HorseshoeVAR):
        model = kind(5, n_burn=0, n_draws=1000, random_state=0, verbose=False)
        ours = seconds_and_units(lambda model=model: model.fit(panel))[1] / 1000
        print(f"{kind.__name__}: {theirs / ours:.0f} times as fast. Target: 12.")


if __name__ == "__main__":
    main()
