"""How low evolution.stop_above can go before a threshold or a rate moves.

Usage: python -m benchmarks.early_stop RESULT.h5 ...   (run with a high stop_above)
Cutting a trace at its first sample above a level gives exactly what a run that stops there gives.
"""

import sys
from dataclasses import replace

import numpy as np

import mpifvd
from benchmarks.tools import header, row
from mpifvd.analysis.ensemble import analyse_ensemble
from mpifvd.analysis.traces import Traces
from mpifvd.results.analyse import analyse_stored


def main() -> None:
    header("state", "n̄", "T̄", "threshold", "lowest stop that changes nothing", "time saved")
    for path in sys.argv[1:]:
        with mpifvd.open_result(path) as result:
            for ensemble in result.ensembles:
                traces, method = ensemble["cos_phase"][...], analyse_stored(result, ensemble).method
                found = []
                for level in [method.stop_above, *np.arange(-30, -91, -5) / 100]:
                    cut = traces.copy()
                    cut[:, 1:][np.logical_or.accumulate(traces[:, :-1] > level, axis=1)] = np.nan
                    early = replace(method, stop_above=min(level, method.stop_above))
                    rate = analyse_ensemble(
                        [Traces(cut, result.time, ensemble.done)], early, {}, 1.0
                    ).rate
                    if found and (rate.threshold, rate.gamma) != found[0][0]:
                        break
                    found.append(((rate.threshold, rate.gamma), level, np.isfinite(cut).sum()))
                (threshold, _), level, samples = found[-1]
                settings = (ensemble.settings[key] for key in ("state", "nbar", "temperature"))
                row(*settings, threshold, level, f"{1 - samples / found[0][2]:.0%}")


if __name__ == "__main__":
    main()
