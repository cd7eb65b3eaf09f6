FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/gstar && /opt/gstar/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/gstar /opt/gstar
RUN useradd --uid 10001 --create-home gstar && install -d -o gstar -g gstar -m 700 /var/lib/gstar
ENV PATH=/opt/gstar/bin:$PATH GSTAR_STATE_DIR=/var/lib/gstar
USER 10001
VOLUME /var/lib/gstar
EXPOSE 8000
HEALTHCHECK --start-period=30s CMD ["gstar", "health", "api"]
# It refuses to start without GSTAR_API_KEYS or GSTAR_ALLOW_ANONYMOUS=true.
CMD ["gstar", "serve", "--host", "0.0.0.0"]
