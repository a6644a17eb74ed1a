#!/usr/bin/env bash
#SBATCH --job-name=mpifvd
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Usage: sbatch [options of sbatch] slurm.sh params.toml [options of `mpifvd run`]
#
# The run stops before the job's time is up. If work is left, the job goes back into the queue,
# with its number, its log and all that it asked for.
set -e

# Load your MPI and your Python environment here, for example:
#   module load openmpi hdf5
#   source "$HOME/mpifvd-venv/bin/activate"

set -uo pipefail # Only now, since conda's and Intel's scripts read unset variables.

python=${MPIFVD_PYTHON:-python}
read -ra launcher <<<"${MPIFVD_LAUNCHER:-mpirun}" # or "srun --mpi=pmix"
resubmissions=${MPIFVD_RESUBMISSIONS:-10}

if [[ $# -eq 0 || ! $resubmissions =~ ^(0|[1-9][0-9]*)$ ]]; then
    echo "Give a parameter file, and a whole number in MPIFVD_RESUBMISSIONS if you set it." >&2
    exit 2
fi

# One task of an array has the array's own number, which would stand for all of them.
job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi

# A busy controller drops requests.
patiently() { "$@" || { sleep 5 && "$@"; } || { sleep 30 && "$@"; }; }

unset "${!SQUEUE_@}" # These can hide the job.
left=$(patiently squeue --noheader --jobs="$job" --format=%L) || true
walltime=()
if [[ $left =~ ^((([0-9]+)-)?([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$((((10#${part[3]:-0} * 24 + 10#${part[4]:-0}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    # Leave time for the launcher to start, and for going back into the queue.
    seconds=$((seconds - (seconds > 240 ? 60 : seconds / 4)))
    walltime=(--walltime "$(printf '%d:%02d:%02d' $((seconds / 3600)) $((seconds / 60 % 60)) $((seconds % 60)))")
elif [[ $left != UNLIMITED ]]; then
    echo "squeue did not say how long job $job has left, so the run may be cut off." \
        "If it is, submit the same command to go on." >&2
fi

# A launcher kills the other ranks when one fails, and may then report the kill as its status.
# So each rank leaves its own status in a file, and one that only has work left does not fail.
export SLURM_KILL_BAD_EXIT=1
statuses=$PWD/.mpifvd-$job.status
rm -f "$statuses"
# shellcheck disable=SC2016
rank='trap : TERM INT; "$@"; status=$?
case $status in 2 | 75) echo $status >>"$0" && [ $status = 75 ] && exit 0 ;; esac
exit $status'

status=0
"${launcher[@]}" -n "$SLURM_NTASKS" sh -c "$rank" "$statuses" \
    "$python" -m mpifvd run ${walltime[@]+"${walltime[@]}"} "$@" || status=$?
if [[ -s $statuses ]]; then read -r status <"$statuses"; fi
rm -f "$statuses"
[[ $status -eq 75 ]] || exit "$status"

if [[ ${SLURM_RESTART_COUNT:-0} -ge $resubmissions ]]; then
    echo "Work is left, but no resubmissions. Submit the same command to go on." >&2
    exit 75
fi
echo "Work is left, so job $job goes back into the queue." >&2
if ! patiently scontrol requeue "$job"; then
    echo "Slurm would not requeue job $job. Submit the same command to go on." >&2
    exit 75
fi
