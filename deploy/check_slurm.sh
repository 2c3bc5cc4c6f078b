#!/bin/bash
# Tries slurm.sbatch and the dask-jobqueue path on a one-node SLURM of its own, on loopback.
# Run it as root on a scratch machine with Debian's slurm-wlm and munge, and paretoflow[hpc] on PATH.
# It takes several minutes, because SLURM holds a requeued job back for two.
set -euo pipefail
PARETOFLOW_DEPLOY=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
export PARETOFLOW_DEPLOY PARETOFLOW_HOST=127.0.0.1 SLURM_CONF=$work/slurm.conf
cd "$work"
chmod 755 .
mkdir state spool
trap 'scancel --me || true; sleep 2; kill $(jobs -p); wait; rm -r "$work"' EXIT

head -c 64 /dev/urandom >munge.key
chmod 600 munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2>munge.log &
cat >slurm.conf <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=none
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
CONF
sleep 1
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D -N localhost >slurmd.log 2>&1 &
for _ in {1..30}; do sinfo -h 2>/dev/null | grep -q idle && break; sleep 1; done

finish() {
  for _ in {1..900}; do [ -n "$(squeue -h)" ] || return 0; sleep 1; done
  return 1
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

small=(case-study --valves 2 --points 4)
local_run laptop "${small[@]}"
sbatch --time 10 --output job.log "$PARETOFLOW_DEPLOY/slurm.sbatch" "${small[@]}" --out allocation.zarr
finish
grep -q 'Scheduler at: *tls://127.0.0.1' job.log
same_front allocation laptop

cat >jobqueue.toml <<TOML
network = "case-study"
wait = 120
[jobqueue]
system = "slurm"
jobs = 2
cores = 1
memory = "1 GB"
scheduler_options = { host = "127.0.0.1" }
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

long=(case-study --points 30)
job=$(sbatch --parsable --time 10 --output cancel.log \
  "$PARETOFLOW_DEPLOY/slurm.sbatch" "${long[@]}" --out cancelled.zarr)
for _ in {1..120}; do [ -d cancelled.zarr/journal ] && break; sleep 1; done
scancel "$job"
for _ in {1..60}; do squeue -h --states=RUNNING,COMPLETING | grep -q . || break; sleep 1; done
scontrol show job "$job" | grep 'JobState=CANCELLED'
scontrol show job "$job" | grep 'Restarts=0'
[ -z "$(find . -name '.paretoflow-job.*')" ]
paretoflow status cancelled.zarr --json | grep '"pending": [1-9]'
echo "ok: a cancelled job stays cancelled, and leaves its store readable"

# SLURM itself signals this job, within a minute of its start, as its limit comes near.
local_run unbroken "${long[@]}"
job=$(sbatch --parsable --time 2 --signal B:USR1@85 --output limit.log \
  "$PARETOFLOW_DEPLOY/slurm.sbatch" "${long[@]}" --out requeued.zarr)
for _ in {1..120}; do scontrol show job "$job" | grep -q Restarts=1 && break; sleep 1; done
grep 'Stopped before the end' limit.log
scontrol update "JobId=$job" TimeLimit=20
finish
same_front requeued unbroken
