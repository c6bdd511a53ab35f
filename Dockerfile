# With CUDA:  docker build -t kamtorch .
# CPU only:   docker build -t kamtorch --build-arg FLAVOUR=cpu .
# Run:        docker run --rm --gpus all --user "$(id -u)" -v "$PWD:/data" kamtorch restore concert.flac
ARG FLAVOUR=cuda

# torch's wheel brings its own CUDA libraries, so the small base image is enough.
FROM nvidia/cuda:13.0.0-base-ubuntu24.04 AS cuda
ARG TORCH_INDEX=""

FROM ubuntu:24.04 AS cpu
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu

FROM ${FLAVOUR}
RUN apt-get update \
    && apt-get install -y --no-install-recommends ffmpeg python3-venv \
    && rm -rf /var/lib/apt/lists/*
RUN python3 -m venv /opt/kamtorch \
    && /opt/kamtorch/bin/pip install --no-cache-dir ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} torch torchaudio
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
