# Start it with deploy/compose.sh. docs/clusters.md describes the variables.

x-service: &service
  image: paretoflow:0.1.0
  # EPANET has no wheels for Linux on ARM, so an ARM host emulates this platform.
  platform: linux/amd64
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-timing: &timing
  interval: 5s
  timeout: 5s
  retries: 12

services:
  scheduler:
    <<: *service
    # Only this service builds the image: builds of one tag at the same time can fail.
    pull_policy: build
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command:
      - dask
      - scheduler
      - --host=${PARETOFLOW_HOST:-scheduler}
      - --port=${PARETOFLOW_PORT:-8786}
      - --dashboard-address=${PARETOFLOW_HOST:-scheduler}:${PARETOFLOW_DASHBOARD_PORT:-8787}
    ports:
      - 127.0.0.1:${PARETOFLOW_DASHBOARD_PORT:-8787}:${PARETOFLOW_DASHBOARD_PORT:-8787}
    healthcheck:
      <<: *timing
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection('${PARETOFLOW_HOST:-scheduler}', ${PARETOFLOW_DASHBOARD_PORT:-8787}); c.request('GET', '/health'); exit(c.getresponse().status != 200)

  worker:
    <<: *service
    command:
      - dask
      - worker
      - tcp://${PARETOFLOW_HOST:-scheduler}:${PARETOFLOW_PORT:-8786}
      - --nthreads=1
      - --no-nanny
      - --no-dashboard
      - --dashboard-address=127.0.0.1:${PARETOFLOW_WORKER_HEALTH_PORT:-8790}
    restart: on-failure
    depends_on:
      scheduler:
        condition: service_healthy
    healthcheck:
      <<: *timing
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection('127.0.0.1', ${PARETOFLOW_WORKER_HEALTH_PORT:-8790}); c.request('GET', '/health'); exit(c.getresponse().status != 200)

  sweep:
    <<: *service
    command:
      - paretoflow
      - run
      - ${PARETOFLOW_INPUT:-case-study}
      - --out=${PARETOFLOW_STORE:-front.zarr}
      - --scheduler=tcp://${PARETOFLOW_HOST:-scheduler}:${PARETOFLOW_PORT:-8786}
    user: ${PARETOFLOW_USER:-1000:1000}
    volumes:
      - ${PARETOFLOW_DATA:-./out}:/data
    stop_grace_period: 30s
    depends_on:
      scheduler:
        condition: service_healthy
      worker:
        condition: service_started
