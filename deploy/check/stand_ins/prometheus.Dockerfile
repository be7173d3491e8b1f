# Debian's Prometheus, with the public image's user, folders and BusyBox wget.
ARG SYSTEM
FROM ${SYSTEM}
RUN ln -s busybox /bin/wget && install -d -o nobody /prometheus
USER nobody
VOLUME /prometheus
ENTRYPOINT ["/bin/prometheus"]
CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]
