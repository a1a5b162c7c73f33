#!/usr/bin/env bash
# A study as ten independent jobs of 16 ranks. Submit it from the checkout, after one first use
# of ./run there, and again to finish whatever the time limit cut off.
#SBATCH --job-name=liouv
#SBATCH --array=0-9
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=02:00:00
set -euo pipefail
./run mpiexec -n "$SLURM_NTASKS" liouv sweep examples/sweep.toml \
    --part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" "$@"
