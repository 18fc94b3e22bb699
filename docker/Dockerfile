# Build from the root of the checkout. docs/docker.md has the commands.
#
# Debian's archive drops a version when it issues a fix, so pinned packages would break the build.
# hadolint global ignore=DL3008

FROM debian:trixie-slim AS base
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 tini \
    && rm -rf /var/lib/apt/lists/*


FROM base AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/sfmpipe
# PyPI's torch brings CUDA along. An index of CPU builds saves several GB.
ARG TORCH_INDEX=""
RUN if [ -n "$TORCH_INDEX" ]; then \
        /opt/sfmpipe/bin/pip install --no-cache-dir --index-url "$TORCH_INDEX" torch; \
    fi
ARG EXTRAS=""
COPY . /source
# No run uses the libraries' own tests. SCS falls back from MKL to its own factorisation.
RUN /opt/sfmpipe/bin/pip install --no-cache-dir "/source${EXTRAS:+[$EXTRAS]}" \
    && for library in cvxpy matplotlib numba numpy pandas scipy; do \
        find /opt/sfmpipe -type d -path "*/site-packages/$library/*" -name tests -prune -exec rm -r {} +; \
    done \
    && rm -f /opt/sfmpipe/lib/python3*/site-packages/scs/_scs_mkl.*


FROM base
ARG EXTRAS=""
# Open3D links to these even where it opens no window.
RUN case "$EXTRAS" in *3d*) \
        apt-get update \
        && apt-get install -y --no-install-recommends libegl1 libgl1 libidn2-0 libusb-1.0-0 \
        && rm -rf /var/lib/apt/lists/* ;; \
    esac \
    && useradd --uid 1000 --home-dir /cache --no-create-home sfmpipe \
    && install -d -o sfmpipe -g sfmpipe /cache /out
COPY --from=build /opt/sfmpipe /opt/sfmpipe
# A uid given by --user has no home of its own.
ENV PATH=/opt/sfmpipe/bin:$PATH HOME=/cache NUMBA_CACHE_DIR=/cache/numba
USER 1000:1000
WORKDIR /out

# The demo proves the image and compiles the kernels for this processor. Another processor compiles its own.
# numba reads only a cache that it can write to, so /cache is open to every uid, and a volume for --read-only.
RUN sfmpipe demo /tmp/demo \
    && sfmpipe dense /tmp/demo --max-size 256 --triangles 10000 \
    && case "$EXTRAS" in *geo*) sfmpipe export /tmp/demo /tmp/demo/map --format geotiff ;; esac \
    && case "$EXTRAS" in *3d*) python -c "import open3d" ;; esac \
    && case "$EXTRAS" in *learned*) python -c "import kornia" ;; esac \
    && rm -r /tmp/demo \
    && chmod -R a+rwX /cache
VOLUME /cache

# `docker stop` acts as Ctrl-C, which a run reports and Dask shuts down on.
STOPSIGNAL SIGINT
# Process 1 ignores any signal that it has no handler for, so tini takes that place.
ENTRYPOINT ["tini", "--", "sfmpipe"]
CMD ["--help"]
