#!/bin/bash
# Run the two scripts of docs/slurm on a real Slurm of one node, which this starts and stops.
#
#   apt-get install --no-install-recommends slurm-wlm munge iproute2
#   sudo env "PATH=$PATH" tests/slurm.sh [CASE ...]
#
# `python` and `jaxclust` come from PATH. It needs root and two cores, and takes a few minutes.
# The daemons get a network of their own, which has only loopback, and read and write only in a
# new folder. So no Slurm that the machine belongs to is touched. The folder stays if a case fails.

set -euo pipefail

cases=(array cancelled workers_cancelled out_of_time two_tasks resources terminated tasks_cancelled coordinator)
scripts=$(realpath "$(dirname "$0")/../docs/slurm")

if [[ -z ${IN_OWN_NETWORK:-} ]]; then
    IN_OWN_NETWORK=1 exec unshare --net --uts --mount --pid --fork --kill-child --mount-proc \
        bash "$0" "$@"
fi

fail() { echo "FAILED: $*. See $PWD." >&2; exit 1; }
expect() { "$@" > /dev/null || fail "$*"; }

await() {
    local deadline=$((SECONDS + 240))
    until "$@" > /dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "waiting for $*"
        sleep 0.5
    done
}

start_slurm() {
    ip link set lo up
    ip address add 127.0.1.1/8 dev lo  # with 127.0.0.1 alone, getaddrinfo denies Slurm any IPv4
    hostname node1
    printf '127.0.0.1 localhost\n127.0.1.1 node1\n' > hosts  # as Debian's installer writes it
    mount --bind hosts /etc/hosts
    mkdir state spool
    (umask 077; head -c 128 /dev/urandom > munge.key)
    echo "CgroupPlugin=autodetect" > cgroup.conf
    cat > slurm.conf <<END
ClusterName=trial
SlurmctldHost=node1(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MailProg=/bin/true
KillOnBadExit=1
$(slurmd -C | head -1) NodeAddr=127.0.0.1
PartitionName=all Nodes=node1 Default=YES
END
    export SLURM_CONF=$PWD/slurm.conf
    trap 'kill $(jobs -p) 2> /dev/null; wait' EXIT
    munged --foreground --force --key-file "$PWD/munge.key" --socket "$PWD/munge.socket" \
        --pid-file "$PWD/munged.pid" --seed-file "$PWD/munged.seed" &> munged.log &
    await test -S munge.socket
    slurmctld -D &> slurmctld.log &
    slurmd -D &> slurmd.log &
    await is_idle
}

is_idle() { [[ $(sinfo -h -o %t) == idle && -z $(squeue -h) ]]; }
job_has() { scontrol show job "$1" | grep -q "$2"; }
rows() { grep -c ",$1," results/summary.csv || true; }

make_inputs() {
    python - <<'END'
import numpy as np

import jaxclust as jc

for i in range(40):
    np.save(f"p{i:02}.npy", jc.simulate_draws(n_draws=20, n_items=30, n_clusters=3, seed=i)[0])
with open("study.csv", "w") as file:
    file.write("draws\n" + "".join(f"p{i:02}.npy\n" for i in range(40)))
np.save("small.npy", jc.simulate_draws(n_draws=20, n_items=101, n_clusters=3)[0])
np.save("slow.npy", np.random.default_rng(0).integers(20, size=(50, 5000), dtype=np.int8))
END
    cat > held.py <<'END'
import os
import time

import jaxclust as jc


class Held(jc.Method):
    """Its second search waits for as long as there is a file `hold`."""

    searches = 0

    def search(self, search):
        Held.searches += 1
        search.offer(search.start())
        while Held.searches > 1 and os.path.exists("hold"):
            open(f"held-{os.getpid()}", "w").close()
            search.check_stop()
            time.sleep(0.1)
END
}

# Each shard has two of the 40 problems.
submit_shards() { sbatch --parsable --mem=2G "$@" "$scripts/batch.sbatch" ../study.csv results "${flags[@]}"; }

submit_tasks() {
    sbatch --parsable --nodes=1 --gres=none --mem=4G --ntasks-per-node=2 --cpus-per-task=1 "$@"
}

array() {
    flags=(--method draws --seed 0,1)
    job=$(submit_shards)
    last=$(sbatch --parsable --mem=2G --dependency="afterany:$job" --wrap "jaxclust collect results")
    for task in {1..20}; do await test -f "results/summary.$task-of-20.csv"; done
    await is_idle
    expect job_has "$last" ExitCode=0:0
    expect test "$(rows ok)" = 80
    expect test -s results/means.csv
}

start_held_shard() {
    flags=(--method ../held.py:Held)
    touch hold
    job=$(submit_shards --array=3 "$@")
}

resume_held_shard() {
    await is_idle
    expect job_has "$job" "JobState=$1"
    expect grep -q "1 ok, 0 failed, 1 unfinished" jaxclust-"$job"-3.log
    rm hold
    job=$(submit_shards --array=3)
    await is_idle
    expect grep -q "1 done before, 1 to do" jaxclust-"$job"-3.log
    expect job_has "$job" ExitCode=0:0
}

cancelled() {
    start_held_shard
    await compgen -G 'held-*'
    scancel "$job"
    resume_held_shard CANCELLED
}

# Slurm signals the worker too. Each of the two does one result and is held in its second.
workers_cancelled() {
    flags=(--method ../held.py:Held --seed 0-7)
    touch hold
    job=$(submit_shards --array=3 --mem=4G)  # enough for two
    await has_two_held
    scancel "$job"
    await is_idle
    expect grep -q "2 ok, 0 failed, 14 unfinished" jaxclust-"$job"-3.log
    ! pgrep -f jaxclust._batch.workers || fail "a worker is left"
}

has_two_held() { (($(ls held-* | wc -l) == 2)); }

out_of_time() {
    start_held_shard --time=1
    resume_held_shard TIMEOUT
}

two_tasks() {
    job=$(submit_tasks "$scripts/hosts.sbatch" ../small.npy labels.csv)
    await is_idle
    expect job_has "$job" ExitCode=0:0
    jaxclust estimate ../small.npy -o alone.csv &> alone.log
    expect cmp labels.csv alone.csv
}

# A stand-in for the command prints what each task would take.
resources() {
    cat > jaxclust <<'END'
#!/usr/bin/env python
from jaxclust._runtime import blocks as _blocks
from jaxclust._runtime import memory as _memory
print(f"{_blocks.cores()} cores, {_memory.allowance(None) // 2**20} MiB")
END
    chmod +x jaxclust
    job=$(PATH=$PWD:$PATH submit_tasks "$scripts/hosts.sbatch" a b)
    await is_idle
    expect test "$(grep -c "1 cores, 1024 MiB" "jaxclust-$job.log")" = 2
    # The job has the whole node, so its task keeps to one core only if srun is told to.
    job=$(PATH=$PWD:$PATH submit_tasks --ntasks-per-node=1 --exclusive "$scripts/hosts.sbatch" a b)
    await is_idle
    expect grep -q "^1 cores, 2048 MiB" "jaxclust-$job.log"
}

# The labels go to a pipe that is read late, so task 0 is still writing when task 1 ends.
terminated() {
    mkfifo labels.csv
    job=$(submit_tasks "$scripts/hosts.sbatch" ../slow.npy labels.csv --effort thorough --progress)
    await grep -q "pear loss" "jaxclust-$job.log"
    scancel --signal=TERM "$job"  # to the tasks alone, as the script's --signal does
    await has_one_task_at_most
    sleep 5
    expect test "$(timeout 30 cat labels.csv | wc -l)" = 5001
    await is_idle
    expect grep -q "Interrupted: this is the best clustering so far" "jaxclust-$job.log"
}

tasks_cancelled() {
    job=$(submit_tasks "$scripts/hosts.sbatch" ../slow.npy labels.csv --effort thorough --progress)
    await grep -q "pear loss" "jaxclust-$job.log"
    scancel "$job"
    await is_idle
    expect test "$(wc -l < labels.csv)" = 5001
}

has_one_task_at_most() { (($(pgrep -fc "python.*jaxclust estimate") <= 1)); }

# By hand, with a name that this host takes for 127.0.1.1.
coordinator() {
    flags=(../small.npy --distributed --coordinator node1:7000 --processes 2 --effort quick)
    jaxclust estimate "${flags[@]}" --process-id 1 &> second.log &
    expect jaxclust estimate "${flags[@]}" --process-id 0 2> first.log
    wait $!
    expect grep -q "node1 is 127.0.1.1" first.log
}

folder=$(mktemp -d)
cd "$folder"
make_inputs
start_slurm
sinfo --version
for name in "${@:-${cases[@]}}"; do
    mkdir "$folder/$name"
    cd "$folder/$name"
    "$name"
    echo "ok: $name"
done
cd /
umount /etc/hosts
rm -r "$folder"
