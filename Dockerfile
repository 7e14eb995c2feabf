FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY controller ./controller
COPY deploy ./deploy
RUN python -m venv /opt/wr3 \
    && /opt/wr3/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home wr3 \
    && install -d -o wr3 -g wr3 /var/lib/wr3
COPY --from=build /opt/wr3 /opt/wr3
# The health check needs HTTP. To reach it from outside, set WR3_HTTP=0.0.0.0:8080.
ENV PATH=/opt/wr3/bin:$PATH \
    WR3_STATE_DIR=/var/lib/wr3 \
    WR3_HTTP=127.0.0.1:8080
USER 10001
VOLUME /var/lib/wr3
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, http.client as h; c = h.HTTPConnection('127.0.0.1', int(os.environ['WR3_HTTP'].rpartition(':')[2])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["wr3"]
CMD ["run"]
