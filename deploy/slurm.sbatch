#!/bin/bash
# From the repository's root, with paretoflow[hpc] on PATH:
#   sbatch --nodes 4 --time 1:00:00 deploy/slurm.sbatch study.toml --out study.zarr
# From elsewhere, set PARETOFLOW_DEPLOY to the folder that holds this file.
#
#SBATCH --job-name=paretoflow
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -u
source "${PARETOFLOW_DEPLOY:-$SLURM_SUBMIT_DIR/deploy}/allocation.sh" || exit 1

on_every_node() { exec srun --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --cpu-bind=none --whole "$1"; }

sweep_in_allocation "$@"
status=$?
if [ "$status" = 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${PARETOFLOW_REQUEUES:-20}" ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
