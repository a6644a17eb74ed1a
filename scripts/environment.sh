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

# Makes .venv-oldest, and puts it first on the PATH. It has Debian 12's Open MPI, mpi4py and parallel
# h5py, and of everything else the oldest release that setup.cfg allows and that has a wheel.
# Needs Debian's openmpi-bin, python3-mpi4py, python3-h5py-mpi, python3-h5py-serial and python3-venv.
use_oldest_environment() {
    local venv="$root/.venv-oldest"
    local install=("$venv/bin/uv" pip install --quiet --compile-bytecode --python "$venv/bin/python")
    if ! cmp -s "$root/setup.cfg" "$venv/installed"; then
        echo "Installing the oldest versions in $venv" >&2
        /usr/bin/python3 -m venv --clear --system-site-packages "$venv"
        "$venv/bin/python" -m pip install --quiet uv >&2
        sed -n '/^install_requires/,/^$/s/^  *//p' "$root/setup.cfg" | grep -Ev '^(h5py|mpi4py)\b' |
            "${install[@]}" --resolution lowest-direct --only-binary :all: --requirements -
        # A later pyparsing warns of old Matplotlib's calls, and the report's tests allow no warning.
        "${install[@]}" hypothesis ipython playwright pytest pytest-mpi pytest-xdist "pyparsing<3.3"
        "${install[@]}" --no-deps --editable "$root"
        cp "$root/setup.cfg" "$venv/installed"
    fi
    export PATH="$venv/bin:/usr/sbin:/usr/bin:/sbin:/bin"
}
