#!/usr/bin/env bash
#SBATCH --job-name=mpifvd
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#
# Usage: sbatch [--ntasks=N] [--time=T] slurm.sh params.toml [options of `mpifvd run`]
#
# The run stops before the job's time is up. If work is left, this script submits itself again
# with the same tasks, time, partition and account. Put any other request in an #SBATCH line.
set -euo pipefail

# Load your MPI and your Python environment here, for example:
#   module load openmpi hdf5
#   source "$HOME/mpifvd-venv/bin/activate"

python=${MPIFVD_PYTHON:-python}
read -ra launcher <<<"${MPIFVD_LAUNCHER:-mpirun}" # or "srun --mpi=pmix"
resubmissions=${MPIFVD_RESUBMISSIONS:-10}

if [[ $# -eq 0 || ! $resubmissions =~ ^(0|[1-9][0-9]*)$ ]]; then
    echo "Give a parameter file, and a whole number in MPIFVD_RESUBMISSIONS if you set it." >&2
    exit 2
fi

read -r left limit < <(squeue --noheader --jobs="$SLURM_JOB_ID" --format="%L %l")
walltime=()
if [[ $left =~ ^((([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$((((10#${part[3]:-0} * 24 + 10#${part[4]:-0}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    # Leave time for the launcher to start, and for the next submission.
    seconds=$((seconds - (seconds > 240 ? 60 : seconds / 4)))
    walltime=(--walltime "$(printf '%d:%02d:%02d' $((seconds / 3600)) $((seconds / 60 % 60)) $((seconds % 60)))")
fi

status=0
"${launcher[@]}" -n "$SLURM_NTASKS" "$python" -m mpifvd run ${walltime[@]+"${walltime[@]}"} "$@" || status=$?
[[ $status -eq 75 ]] || exit "$status"

if [[ $resubmissions -eq 0 ]]; then
    echo "Work is left, but no resubmissions. Submit the same command to go on." >&2
    exit 75
fi
MPIFVD_RESUBMISSIONS=$((resubmissions - 1)) sbatch --export=ALL \
    --ntasks="$SLURM_NTASKS" --time="$limit" --job-name="$SLURM_JOB_NAME" \
    ${SLURM_JOB_PARTITION:+--partition="$SLURM_JOB_PARTITION"} \
    ${SLURM_JOB_ACCOUNT:+--account="$SLURM_JOB_ACCOUNT"} \
    "$0" "$@"
