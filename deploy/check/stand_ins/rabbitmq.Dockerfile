# Debian's RabbitMQ, with the public image's user, folders and management page.
ARG SYSTEM
FROM ${SYSTEM}
ENV PATH=/usr/lib/rabbitmq/bin:/usr/bin:/bin HOME=/var/lib/rabbitmq LANG=C.UTF-8 \
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS="+sbwt none +sbwtdcpu none +sbwtdio none"
RUN rm -f /var/lib/rabbitmq/.erlang.cookie \
    && mkdir -p /etc/rabbitmq/conf.d \
    && echo 'log.console = true' >/etc/rabbitmq/conf.d/10-defaults.conf \
    && echo '[rabbitmq_management].' >/etc/rabbitmq/enabled_plugins
VOLUME /var/lib/rabbitmq
CMD ["rabbitmq-server"]
