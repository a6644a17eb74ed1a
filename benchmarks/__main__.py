"""Every speed benchmark in turn. The machine must be otherwise idle."""

from benchmarks import (
    agreement,
    bath,
    engines,
    ensembles,
    peer,
    protocols,
    rare,
    scaling,
    speed,
    theory,
)

for part in (speed, engines, scaling, bath, protocols, rare, theory, agreement, ensembles, peer):
    print(f"\n## {(part.__doc__ or '').splitlines()[0]}\n", flush=True)
    part.main()
