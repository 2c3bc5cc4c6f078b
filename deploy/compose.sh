#!/usr/bin/env bash
# Runs one study with docker compose on so many workers, and exits with the study's own code.
# Usage: deploy/compose.sh [WORKERS]. docs/clusters.md describes the variables.
#
# `up --exit-code-from sweep` would not do: it stops the study as soon as any worker exits, and it
# can give 0 for a study that never started.
set -euo pipefail
compose=(docker compose --file "$(dirname "$0")/../docker-compose.yml")

# Docker would make a missing folder for root, and would look for a relative one beside the file.
mkdir -p "${PARETOFLOW_DATA:=out}"
PARETOFLOW_DATA=$(cd "$PARETOFLOW_DATA" && pwd)
export PARETOFLOW_DATA PARETOFLOW_USER=${PARETOFLOW_USER:-$(id -u):$(id -g)}

trap '"${compose[@]}" down || true' EXIT
"${compose[@]}" up --detach --scale "worker=${1:-4}" scheduler worker
"${compose[@]}" run --rm --no-deps sweep
