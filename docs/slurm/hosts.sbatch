#!/bin/bash
#SBATCH --job-name=jaxclust
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=8
#SBATCH --mem=128G
#SBATCH --time=02:00:00
#SBATCH --signal=TERM@300
#SBATCH --output=jaxclust-%j.log
#
# Estimate one large problem on the GPUs of several hosts, with a task for each GPU.
#
#   sbatch hosts.sbatch draws.npy labels.csv --loss vi
#
# --mem is for a node, and its tasks divide it. Without GPUs, add --gres=none.
# Every host must see the draws at the same path. Of a .npy file, each task reads only its own items.
# Five minutes before the time limit, --signal stops the search, and task 0 writes the best so far.

set -euo pipefail

draws=${1:?give the draws, a file for the labels, and any options of jaxclust estimate}
labels=${2:?give a file for the labels after the draws}
shift 2

# From Slurm 22.05, srun does not always inherit --cpus-per-task. With --wait=0, it gives task 0
# all the time that it needs to write after the others have ended.
srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --wait=0 \
    jaxclust estimate "$draws" -o "$labels" --distributed "$@"
