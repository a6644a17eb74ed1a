#!/usr/bin/env bash
#SBATCH --job-name=mpifvd
#SBATCH --array=0-7
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Usage: sbatch [options of sbatch] slurm-array.sh FOLDER params.toml [options of `mpifvd run`]
# Then:  mpifvd analyse FOLDER/*.h5
#
# Task N runs the whole study with the seed N, into FOLDER/seed-N.h5. It does so through your copy
# of slurm.sh, which loads your environment. The #SBATCH lines that count are those above.
set -eo pipefail

script=slurm.sh # From the folder where you run sbatch.

refuse() {
    echo "$1" >&2
    exit 2
}
[[ -n ${SLURM_ARRAY_TASK_ID:-} ]] || refuse "Submit this with sbatch, as an array."
[[ $# -ge 2 && ! -f $1 ]] || refuse "Give a folder for the results, then a parameter file."
[[ -f $script ]] || refuse "There is no $script in $PWD. Copy it there from jobscripts/."
for word in "${@:2}"; do
    if [[ $word =~ ^(--output(=|$)|(--set=)?ensemble\.seed\ *=) ]]; then
        refuse "Leave out $word: each task has its own seed and result file."
    fi
done

mkdir -p -- "$1"
exec bash "$script" "${@:2}" \
    --set "ensemble.seed=$SLURM_ARRAY_TASK_ID" --output="$1/seed-$SLURM_ARRAY_TASK_ID.h5"
