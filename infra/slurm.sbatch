#!/usr/bin/env bash
# One build on a SLURM allocation: sbatch infra/slurm.sbatch /shared/study/husid.toml
# The environment, the sources and the output must be on a file system that all nodes share.
# Dask runs whatever reaches its ports: where others share the network, give it TLS.
#SBATCH --job-name=husid
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
set -euo pipefail

address="tcp://$(hostname):$((20000 + SLURM_JOB_ID % 10000))"
export OMP_NUM_THREADS=1
trap 'kill $(jobs -p)' EXIT

dask scheduler --host "$address" --no-dashboard --dashboard-address 127.0.0.1:0 &
srun --overlap dask worker "$address" --nthreads 1 --no-dashboard &
husid run "$1" --scheduler "$address"
