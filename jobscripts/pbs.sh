#!/usr/bin/env bash
#PBS -N mpifvd
#PBS -l select=8:ncpus=32:mpiprocs=32:mem=32gb
#PBS -l walltime=12:00:00
#PBS -j oe
#
# Usage: MPIFVD_PARAMETERS="params.toml" qsub -v MPIFVD_PARAMETERS pbs.sh
# If you set MPIFVD_RESUBMISSIONS, MPIFVD_LAUNCHER or MPIFVD_PYTHON, name them after -v too.
# For Torque, write the second #PBS line as: -l nodes=8:ppn=32
#
# The run stops before the job's time is up. If work is left, this script submits itself again
# with the same nodes, time and queue. Put any other request in a #PBS line.
set -e

# Load your MPI and your Python environment here, for example:
#   module load openmpi hdf5
#   source "$HOME/mpifvd-venv/bin/activate"

set -uo pipefail # Only now, since conda's and Intel's scripts read unset variables.

export MPIFVD_PYTHON=${MPIFVD_PYTHON:-python} MPIFVD_LAUNCHER=${MPIFVD_LAUNCHER:-mpirun}
read -ra launcher <<<"$MPIFVD_LAUNCHER"
resubmissions=${MPIFVD_RESUBMISSIONS:-10}

if [[ -z ${MPIFVD_PARAMETERS:-} || ! $resubmissions =~ ^(0|[1-9][0-9]*)$ ]]; then
    echo "Set MPIFVD_PARAMETERS to a file, and MPIFVD_RESUBMISSIONS, if at all, to a whole number." >&2
    exit 2
fi
cd "$PBS_O_WORKDIR"

# qstat folds a long value on to lines that start with a tab.
job=$(qstat -f "$PBS_JOBID") ||
    echo "qstat did not say how long job $PBS_JOBID has left, so the run may be cut off." \
        "If it is, submit the same command to go on." >&2
job=${job//$'\n\t'/}
requested() { sed -n "s/^ *Resource_List\.$1 = //p" <<<"$job"; }
limit=$(requested walltime) select=$(requested select) nodes=$(requested nodes)

walltime=()
if [[ $limit =~ ^([0-9]+):([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$(((10#${part[1]} * 60 + 10#${part[2]}) * 60 + 10#${part[3]} - SECONDS))
    # Leave time for the launcher to start, and for the next submission.
    seconds=$((seconds - (seconds > 240 ? 60 : seconds / 4)))
    walltime=(--walltime "$(printf '%d:%02d:%02d' $((seconds / 3600)) $((seconds / 60 % 60)) $((seconds % 60)))")
fi

status=0
"${launcher[@]}" -n "$(grep -c . "$PBS_NODEFILE")" "$MPIFVD_PYTHON" -m mpifvd run \
    ${walltime[@]+"${walltime[@]}"} -- "$MPIFVD_PARAMETERS" || status=$?
[[ $status -eq 75 ]] || exit "$status"

# A task of an array would submit the whole array, and without qstat the nodes are not known.
if [[ $resubmissions -eq 0 || -n ${PBS_ARRAY_INDEX:-}${PBS_ARRAYID:-} || -z $job ]]; then
    echo "Work is left, but no resubmissions. Submit the same command to go on." >&2
    exit 75
fi
if [[ -n $select ]]; then where="select=$select"; else where="nodes=$nodes"; fi
# Variables go by name, since a value on qsub's command line cannot hold a comma.
if ! MPIFVD_RESUBMISSIONS=$((resubmissions - 1)) qsub \
    -v MPIFVD_PARAMETERS,MPIFVD_RESUBMISSIONS,MPIFVD_PYTHON,MPIFVD_LAUNCHER \
    -l "$where" ${limit:+-l "walltime=$limit"} ${PBS_O_QUEUE:+-q "$PBS_O_QUEUE"} "$0"; then
    echo "Work is left, but qsub failed on this node. Torque refuses compute nodes unless its" \
        "server has allow_node_submit. Submit the same command from a login node to go on." >&2
    exit 75
fi
