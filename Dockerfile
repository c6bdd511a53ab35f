# With CUDA:  docker build -t kamtorch .
# CPU only:   docker build -t kamtorch --build-arg CPU_INDEX=URL .
#             where URL is the index of CPU builds that PyTorch's install page gives.
# Run:        docker run --rm --gpus all --user "$(id -u)" -v "$PWD:/data" kamtorch restore concert.flac
# Older GPU:  --build-arg TORCH_INDEX=URL, with the index of CUDA 12.6 builds; 13 drops the V100.
# More:       --build-arg EXTRAS=tuning,benchmark adds extras, and TORCH=torch==2.16.0 pins torch.
# torch's wheel brings its own CUDA libraries, so one base serves both images.
ARG BASE=python:3.15-slim

FROM ${BASE}
ARG CPU_INDEX
ARG TORCH_INDEX=${CPU_INDEX}
ARG TORCH=torch
ARG EXTRAS
# Triton builds its launcher with a compiler on first use, and pip builds Zimtohrli with one.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ffmpeg g++ \
    && rm -rf /var/lib/apt/lists/*
RUN python3 -m venv /opt/kamtorch \
    && /opt/kamtorch/bin/pip install --no-cache-dir ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} "$TORCH"
COPY pyproject.toml README.md LICENSE NOTICE /src/
COPY conf /src/conf
COPY kamtorch /src/kamtorch
RUN CXXFLAGS=-O3 /opt/kamtorch/bin/pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}" \
    && useradd --create-home kamtorch \
    && install -d -o kamtorch /data \
    && install -d -m 1777 /var/cache/fontconfig
# Caches go where any user may write, since --user can name one that has no home.
ENV PATH=/opt/kamtorch/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib \
    TRITON_CACHE_DIR=/tmp/triton NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER kamtorch
WORKDIR /data
ENTRYPOINT ["kamtorch"]
CMD ["--help"]
