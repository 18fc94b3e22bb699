# This workflow has never been run. docs/docker.md says what has been tried in its place.
name: docker

on:
  push:
    branches: [main]
  pull_request:
    paths: [docker/**, .dockerignore, pyproject.toml, .github/workflows/docker.yml]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  image:
    strategy:
      fail-fast: false
      matrix:
        extras: ["", "3d,cluster,formats,geo"]  # learned brings several GB of CUDA libraries
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      EXTRAS: ${{ matrix.extras }}
    steps:
      - uses: actions/checkout@v4
      - run: docker build --build-arg EXTRAS -f docker/Dockerfile -t sfmpipe .
      - name: Reconstruct mounted photos as an unknown user, on a read-only root with no network
        run: |
          isolated() { docker run --rm --read-only --network none --user 12345:12345 "$@"; }
          mkdir -m 777 rendered out
          isolated -v "$PWD/rendered:/out" sfmpipe demo /out
          mounts=(-v "$PWD/rendered/scene/images:/photos:ro" -v "$PWD/out:/out")
          isolated "${mounts[@]}" sfmpipe run /photos /out --strict
          isolated "${mounts[@]}" sfmpipe dense /out --max-size 256
          test -s out/dense/mesh.glb
