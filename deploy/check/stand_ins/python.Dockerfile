# The engine has no network, so pip finds the pinned wheels in the base.
ARG SYSTEM
FROM ${SYSTEM}
COPY . /wheels
ENV PATH=/usr/local/bin:/usr/bin:/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
