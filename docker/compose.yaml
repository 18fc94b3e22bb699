# A Dask scheduler, its workers and a client on one host. docs/docker.md has the commands.
# Whoever reaches Dask can run code in it, so no port is published: the client joins their network.
name: sfmpipe

x-sfmpipe: &sfmpipe
  platform: linux/amd64  # pycolmap and poselib have no wheels for ARM Linux
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      EXTRAS: cluster
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

services:
  scheduler:
    <<: *sfmpipe
    entrypoint: [tini, --, dask, scheduler]
    command: [--host, scheduler, --port, "8786", --no-dashboard]
    healthcheck:  # the scheduler logs each probe as a connection "closed before handshake"
      test: [CMD, python, -c, "import socket; socket.create_connection(('scheduler', 8786))"]
      interval: 5s
      start_period: 1m

  worker:
    <<: *sfmpipe
    entrypoint: [tini, --, dask, worker]
    command: ["tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    deploy:
      replicas: 2
    depends_on:
      scheduler:
        condition: service_healthy

  client:
    <<: *sfmpipe
    profiles: [client]  # so that `up` leaves it to `run`
    depends_on: [worker]
