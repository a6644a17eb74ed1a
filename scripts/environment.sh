# shellcheck shell=bash
# Sourced by the other scripts: makes .venv on first use, and puts it first on the PATH.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Usage: use_environment EXTRAS
use_environment() {
    local venv="$root/.venv" stamp
    stamp="$venv/installed-$1"
    if ! cmp -s "$root/setup.cfg" "$stamp"; then
        echo "Installing mpifvd[$1] in $venv" >&2
        [ -x "$venv/bin/pip" ] || "${PYTHON:-$(command -v python3.11 || echo python3)}" -m venv "$venv"
        "$venv/bin/python" -m pip install --quiet --editable "${root}[$1]" >&2
        cp "$root/setup.cfg" "$stamp"
    fi
    export PATH="$venv/bin:$PATH"
}

# Usage: on_every_core MPIFVD-ARGUMENTS...
on_every_core() {
    local cores
    cores=$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
    # mpirun hides the terminal from its ranks.
    if [ -t 2 ]; then export MPIFVD_TERMINAL=1; fi
    mpirun -n "$cores" python -m mpifvd "$@"
}
