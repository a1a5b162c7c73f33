#!/usr/bin/env bash
# A study as ten independent jobs of 16 ranks. Submit it from the checkout, after one first use
# of ./run there. To finish what the time limit cut off, submit it again, whole or in part:
#     sbatch --array=3,7 examples/slurm.sh
#SBATCH --job-name=liouv
#SBATCH --array=0-9
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=02:00:00
set -euo pipefail
# As many as the array above has. Slurm's own count is that of the tasks submitted this time.
parts=10
# With exec the job lasts until liouv has ended, also after SIGTERM.
exec ./run mpiexec -n "$SLURM_NTASKS" liouv sweep examples/sweep.toml \
    --part "$SLURM_ARRAY_TASK_ID/$parts" "$@"
