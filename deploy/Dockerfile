# From the project's root: docker build -f deploy/Dockerfile -t murmur:0.1.0 .
FROM python:3.13-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY . /source
RUN python -m venv /opt/murmur && /opt/murmur/bin/pip install --no-cache-dir /source

FROM python:3.13-slim
RUN useradd --uid 10001 --user-group --no-create-home murmur \
 && install -d -o murmur -g murmur -m 700 /data
COPY --from=build /opt/murmur /opt/murmur
COPY deploy/kubernetes/before_stop.py /opt/murmur/before_stop.py
ENV PATH=/opt/murmur/bin:$PATH MURMUR_BIND=0.0.0.0 MURMUR_DATA_DIR=/data
USER 10001:10001
VOLUME /data
EXPOSE 8080 9080 7946 7946/udp
ENTRYPOINT ["murmur"]
CMD ["serve"]
