# From the repository's root: docker build --file deploy/Dockerfile .
# The full image has a compiler, which arm64 needs: hdrhistogram has no wheel for it.
FROM python:3.11 AS build
COPY . /src
RUN python -m venv /opt/gpc-hil
RUN /opt/gpc-hil/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM python:3.11-slim
COPY --from=build /opt/gpc-hil /opt/gpc-hil
RUN install -d -m 700 -o 10001 /run/gpc-hil /var/cache/gpc-hil /var/lib/gpc-hil
ENV HIL_CACHE_DIR=/var/cache/gpc-hil
USER 10001
ENTRYPOINT ["/opt/gpc-hil/bin/hil"]
CMD ["run", "--out", "/var/lib/gpc-hil"]
