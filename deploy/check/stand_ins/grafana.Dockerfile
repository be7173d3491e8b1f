# Debian has no Grafana. This reads the mounted files as its user would, then answers its probe.
ARG SYSTEM
FROM ${SYSTEM}
RUN ln -s busybox /bin/wget && mkdir -p /srv/api && touch /srv/api/health
USER 472
STOPSIGNAL SIGKILL
CMD ["sh", "-ec", "cat /etc/grafana/provisioning/*/* /etc/grafana/dashboards/* >/dev/null; exec busybox httpd -f -p 3000 -h /srv"]
