#!/bin/bash
# From the repository's root, with paretoflow[hpc] on PATH:
#   qsub -l select=4:ncpus=32 -v INPUT=study.toml,STORE=study.zarr deploy/pbs.sh
# From elsewhere, set PARETOFLOW_DEPLOY to the folder that holds this file.
# PBS gives no warning before the walltime, so keep TIME_LIMIT a few minutes below it.
# Exit status 75 means unfinished: submit the same job again.
#
#PBS -N paretoflow
#PBS -l walltime=01:00:00
#PBS -l place=scatter
#PBS -j oe
#PBS -V
set -u
cd "$PBS_O_WORKDIR" || exit 1
source "${PARETOFLOW_DEPLOY:-deploy}/allocation.sh" || exit 1

on_every_node() { exec pbsdsh -- "$1"; }

sweep_in_allocation "$INPUT" --out "$STORE" --time-limit "${TIME_LIMIT:-0:55}"
