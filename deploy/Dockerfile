# From the top of the checkout: docker build --file deploy/Dockerfile --tag repsi:local .

# The full image has a compiler, for platforms on which a dependency has no wheel.
FROM python:3.11.14-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/repsi \
    && /opt/repsi/bin/pip install --no-cache-dir --constraint constraints.txt ".[postgres]"

FROM python:3.11.14-slim-bookworm
RUN useradd --uid 10001 --user-group --home-dir /var/lib/repsi --create-home repsi
COPY --from=build /opt/repsi /opt/repsi
# Listening beyond loopback makes REPSI_TOKEN or REPSI_TOKEN_FILE compulsory.
ENV PATH=/opt/repsi/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    REPSI_HOST=0.0.0.0 \
    REPSI_PORT=8000
USER 10001:10001
WORKDIR /var/lib/repsi
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s --retries=3 \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['REPSI_PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["repsi"]
CMD ["--help"]
