"""Every speed benchmark in turn. The machine must be otherwise idle."""

from benchmarks import (
    agreement,
    engines,
    ensembles,
    kernels,
    peer,
    protocols,
    rare,
    scaling,
    speed,
    theory,
)

for part in (speed, kernels, engines, scaling, protocols, rare, theory, agreement, ensembles, peer):
    print(f"\n## {(part.__doc__ or '').splitlines()[0]}\n", flush=True)
    part.main()
