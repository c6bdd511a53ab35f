# With CUDA:  docker build -t kamtorch .
# CPU only:   docker build -t kamtorch --build-arg CPU_INDEX=URL .
#             where URL is the index of CPU builds that PyTorch's install page gives.
# Run:        docker run --rm --gpus all --user "$(id -u)" -v "$PWD:/data" kamtorch restore concert.flac
ARG CPU_INDEX

# torch's wheel brings its own CUDA libraries, so the smallest CUDA image is enough.
FROM nvidia/cuda:13.0.0-base-ubuntu24.04 AS base
FROM ubuntu:24.04 AS base-cpu

FROM base${CPU_INDEX:+-cpu}
ARG CPU_INDEX
RUN apt-get update \
    && apt-get install -y --no-install-recommends ffmpeg python3-venv \
    && rm -rf /var/lib/apt/lists/*
RUN python3 -m venv /opt/kamtorch \
    && /opt/kamtorch/bin/pip install --no-cache-dir ${CPU_INDEX:+--index-url "$CPU_INDEX"} torch
COPY pyproject.toml README.md LICENSE NOTICE /src/
COPY conf /src/conf
COPY kamtorch /src/kamtorch
RUN /opt/kamtorch/bin/pip install --no-cache-dir /src \
    && useradd --create-home kamtorch \
    && install -d -o kamtorch /data
# Caches go where any user may write, since --user can name one that has no home.
ENV PATH=/opt/kamtorch/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
USER kamtorch
WORKDIR /data
ENTRYPOINT ["kamtorch"]
CMD ["--help"]
