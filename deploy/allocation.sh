# shellcheck shell=bash
# What slurm.sbatch and pbs.sh share: a private Dask cluster that lives as long as the job.
#
# sweep_in_allocation ARGUMENTS... passes its arguments to `paretoflow run`. The caller defines
# on_every_node SCRIPT, which runs a script once on each node of the allocation. The script's
# optional argument is the least number of cores that its node has.

make_certificate() {
  python - "$1" <<'PYTHON'
import sys
from pathlib import Path

from distributed import Security

security = Security.temporary()
Path(sys.argv[1], "certificate.pem").write_text(security.tls_ca_file)
Path(sys.argv[1], "key.pem").write_text(security.tls_client_key)
PYTHON
}

use_certificate() {
  local tls=DASK_DISTRIBUTED__COMM__TLS role
  export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True "${tls}__CA_FILE=$1/certificate.pem"
  for role in SCHEDULER WORKER CLIENT; do
    export "${tls}__${role}__CERT=$1/certificate.pem" "${tls}__${role}__KEY=$1/key.pem"
  done
}

sweep_in_allocation() {
  local private protocol=tcp scheduler workers client status terminated=no
  # Only its owner can enter this folder, and every node must see it.
  private=$(mktemp -d "$PWD/.paretoflow-job.XXXXXX") || return 1
  if [ "${PARETOFLOW_TLS:-yes}" != no ]; then
    make_certificate "$private" || { rm -r "$private"; return 1; }
    use_certificate "$private"
    protocol=tls
  fi

  dask scheduler --protocol "$protocol" --host "${PARETOFLOW_HOST:-$(hostname)}" --port 0 \
    --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file "$private/scheduler.json" &
  scheduler=$!

  # PBS passes no environment to other nodes, so the script carries what it needs.
  {
    echo '#!/bin/bash'
    export -p | grep -E '^declare -x (PATH|LD_LIBRARY_PATH|PYTHONPATH|NUMBA_[A-Z_]*|DASK_[A-Z_]*)='
    # shellcheck disable=SC2016  # each node counts its own cores
    echo 'cores=${SLURM_CPUS_ON_NODE:-${NCPUS:-$(nproc)}}; ((cores >= ${1:-1})) || cores=$1'
    # A worker exits when it loses the scheduler. Without another, a short outage of the network
    # would leave its node idle for the rest of the job.
    echo "trap 'kill \$! 2>/dev/null; exit' TERM"
    printf 'while [ -d %q ]; do\n' "$private"
    printf '  dask worker --scheduler-file %q --protocol %q' "$private/scheduler.json" "$protocol"
    # shellcheck disable=SC2016
    echo ' --nthreads "$cores" --no-nanny --no-dashboard' \
      '--dashboard-address 127.0.0.1:0 --death-timeout 120 &'
    echo '  wait; sleep 5 & wait'
    echo 'done'
  } >"$private/worker.sh"
  chmod +x "$private/worker.sh"
  on_every_node "$private/worker.sh" &
  workers=$!

  paretoflow run "$@" --scheduler-file "$private/scheduler.json" --wait 300 &
  client=$!
  trap 'kill -USR1 "$client"' USR1
  trap 'terminated=yes; kill -USR1 "$client"' TERM
  # A signal ends `wait` early, so wait again until the client has stored its points.
  while wait "$client"; status=$?; kill -0 "$client" 2>/dev/null; do :; done
  trap - USR1 TERM

  kill "$scheduler" "$workers" 2>/dev/null
  wait "$scheduler"
  rm -r "$private"
  # 75 asks for another job, which whoever cancelled this one does not want.
  if [ "$terminated" = yes ] && [ "$status" != 0 ]; then return 143; fi
  return "$status"
}
