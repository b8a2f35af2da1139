#!/bin/bash
#SBATCH --job-name=jaxclust
#SBATCH --array=1-20
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#SBATCH --output=jaxclust-%A-%a.log
#
# Estimate every problem of a manifest, a shard for each task of a job array.
#
#   job=$(sbatch --parsable batch.sbatch study.csv results --loss pear,vi)
#   sbatch --dependency=afterany:$job --wrap "jaxclust collect results"
#
# Submit it again to do what is left, or only some shards with: sbatch --array=3,7 batch.sbatch ...

set -euo pipefail

shards=20  # the end of --array above; fixed here, so that a part of the array can be run again

manifest=${1:?give a manifest, a folder, and any options of jaxclust batch}
folder=${2:?give a folder after the manifest}
shift 2

# With exec, Slurm's SIGTERM at the time limit reaches jaxclust, which then writes its summary.
exec jaxclust batch --manifest "$manifest" -o "$folder" --shard "$SLURM_ARRAY_TASK_ID/$shards" "$@"
