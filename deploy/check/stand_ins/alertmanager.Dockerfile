# Debian's Alertmanager, with the public image's user, folders and BusyBox shell and tools.
ARG SYSTEM
FROM ${SYSTEM}
RUN busybox --install -s /usr/local/bin \
    && ln -s prometheus-alertmanager /bin/alertmanager \
    && install -d -o nobody /alertmanager
USER nobody
VOLUME /alertmanager
ENTRYPOINT ["/bin/alertmanager"]
