#!/bin/bash
# Tries slurm.sbatch and the dask-jobqueue path on a SLURM of its own, with a head and two nodes.
# Each has its own network namespace and host name. They share the disk, as the recipe requires.
# Run it as root with Debian's slurm-wlm, munge and iproute2, and paretoflow[hpc] on PATH.
# It takes several minutes, because SLURM holds a requeued job back for two.
set -euo pipefail
PARETOFLOW_DEPLOY=$(cd "$(dirname "$0")" && pwd)
# The script starts again as the first process of the head's namespaces. When that process ends,
# the kernel removes every daemon, link and mount with it.
if [ "${1:-}" != --as-head ] || [ $$ != 1 ]; then
  exec unshare --net --uts --mount-proc --pid --kill-child \
    bash "$PARETOFLOW_DEPLOY/check_slurm.sh" --as-head
fi
mount -t tmpfs tmpfs /run
work=/run/check
export PARETOFLOW_DEPLOY SLURM_CONF=$work/slurm.conf
unset PARETOFLOW_HOST PARETOFLOW_TLS
mkdir -m 755 "$work"
cd "$work"
mkdir state node1 node2
trap 'echo "failed at line $LINENO"; tail -n 30 ./*.log' ERR
trap 'exit 130' INT TERM

printf '%s\n' '127.0.0.1 localhost' '10.77.0.'{'1 node1','2 node2','9 head'} >hosts
mount --bind hosts /etc/hosts
hostname head
ip link set lo up
ip link add switch up type bridge
ip address add 10.77.0.9/24 dev switch
for number in 1 2; do
  node=node$number
  ip netns add $node
  ip link add $node up master switch type veth peer name eth0 netns $node
  ip -n $node address add 10.77.0.$number/24 dev eth0
  ip -n $node link set eth0 up
  ip -n $node link set lo up
done

head -c 64 /dev/urandom >munge.key
chmod 600 munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2>munge.log &
cat >slurm.conf <<CONF
ClusterName=check
SlurmctldHost=head
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
NodeName=node[1-2] CPUs=1 RealMemory=2000
PartitionName=all Nodes=ALL Default=YES State=UP
CONF
sleep 1
slurmctld -D >slurmctld.log 2>&1 &
# `ip netns exec` would hide /sys/fs/cgroup, without which slurmd does not start.
for node in node1 node2; do
  nsenter --net=/run/netns/$node unshare --uts \
    sh -c "hostname $node && exec slurmd -D" >$node.log 2>&1 &
done

within() {
  local deadline=$((SECONDS + $1))
  until "${@:2}"; do
    ((SECONDS < deadline)) || return 1
    sleep 0.5
  done
}
both_idle() { [ "$(sinfo -h -o '%D %t')" = '2 idle' ]; }
no_jobs() { [ -z "$(squeue -h)" ]; }
finish() { within 900 no_jobs; }
# This succeeds if the scheduler's log shows that so many workers have come from a node.
registered() { [ "$(grep -c "Register worker.*tls://10.77.0.$2:" "$1")" = "$3" ]; }
submit() {
  sbatch --parsable --nodes 2 --time 10 --output "$1.log" \
    "$PARETOFLOW_DEPLOY/slurm.sbatch" "${@:2}" --out "$1.zarr"
}
same_front() {
  paretoflow export "$1.zarr" --out "$1" >/dev/null
  paretoflow status "$1.zarr" --json | grep -q '"failed": 0, "pending": 0'
  cmp "$2/front.csv" "$1/front.csv"
  echo "ok: $1 gives the front of $2"
}
local_run() {
  paretoflow run "${@:2}" --out "$1.zarr" >/dev/null 2>&1
  paretoflow export "$1.zarr" --out "$1" >/dev/null
}

within 30 both_idle

small=(case-study --valves 2 --points 4)
local_run laptop "${small[@]}"
submit allocation "${small[@]}" >/dev/null
finish
grep -q 'Scheduler at: *tls://10.77.0.1:' allocation.log
registered allocation.log 1 1
registered allocation.log 2 1
echo "ok: each node has one worker, over TLS"
same_front allocation laptop

# This prints how many batches the running job's scheduler has given to the second node.
batches_on_node2() (
  private=$(echo "$work"/.paretoflow-job.*)
  # shellcheck source=deploy/allocation.sh
  source "$PARETOFLOW_DEPLOY/allocation.sh"
  use_certificate "$private"
  python - "$private/scheduler.json" <<'PYTHON'
import sys

from distributed import Client

with Client(scheduler_file=sys.argv[1]) as client:
    print(sum(len(keys) for at, keys in client.processing().items() if "//10.77.0.2:" in at))
PYTHON
)

# The link stays down until Dask, with its default time-outs, gives the worker up.
long=(case-study --points 30)
local_run unbroken "${long[@]}"
job=$(submit cut "${long[@]}")
within 120 test -d cut.zarr/journal
within 60 registered cut.log 2 1
ip link set node2 down
cut_at=$SECONDS
[ "$(batches_on_node2)" -gt 0 ]
within 400 grep -q 'Remove worker.*tls://10.77.0.2:' cut.log
ip link set node2 up
echo "ok: the worker on node2 had work, and was given up after $((SECONDS - cut_at)) s without its link"
within 60 registered cut.log 2 2
echo "ok: node2 has a worker again"
finish
scontrol show job "$job" | grep 'JobState=COMPLETED'
scontrol show job "$job" | grep 'Restarts=0'
same_front cut unbroken

cat >jobqueue.toml <<TOML
network = "case-study"
wait = 120
[jobqueue]
system = "slurm"
jobs = 2
cores = 1
memory = "1 GB"
scheduler_options = { host = "head" }
worker_extra_args = ["--dashboard-address", "127.0.0.1:0"]
TOML
paretoflow run jobqueue.toml "${small[@]:1}" --out jobqueue.zarr >/dev/null
finish
same_front jobqueue laptop

sed 's/^jobs = 2/&\nsecurity = false/' jobqueue.toml >plain.toml
paretoflow run plain.toml "${small[@]:1}" --out plain.zarr >/dev/null
finish
same_front plain laptop

sed 's/^jobs = 2/&\nqueue = "nowhere"/' jobqueue.toml >refused.toml
status=0
timeout 60 paretoflow run refused.toml "${small[@]:1}" --out refused.zarr 2>refused.log || status=$?
[ "$status" = 1 ]
grep -i 'invalid partition' refused.log
echo "ok: a refused job ends the run with sbatch's message"

job=$(submit cancelled "${long[@]}")
for _ in {1..120}; do [ -d cancelled.zarr/journal ] && break; sleep 1; done
scancel "$job"
for _ in {1..60}; do squeue -h --states=RUNNING,COMPLETING | grep -q . || break; sleep 1; done
scontrol show job "$job" | grep 'JobState=CANCELLED'
scontrol show job "$job" | grep 'Restarts=0'
[ -z "$(find . -name '.paretoflow-job.*')" ]
paretoflow status cancelled.zarr --json | grep '"pending": [1-9]'
echo "ok: a cancelled job stays cancelled, and leaves its store readable"

# SLURM itself signals this job, within a minute of its start, as its limit comes near.
job=$(sbatch --parsable --nodes 2 --time 2 --signal B:USR1@85 --output limit.log \
  "$PARETOFLOW_DEPLOY/slurm.sbatch" "${long[@]}" --out requeued.zarr)
for _ in {1..120}; do scontrol show job "$job" | grep -q Restarts=1 && break; sleep 1; done
grep 'Stopped before the end' limit.log
scontrol update "JobId=$job" TimeLimit=20
finish
same_front requeued unbroken
