# Hitless with the embedded switch, and with BMv2 where the P4 project has a package for the base
# and the processor. docs/install.md says how to build and run it.
ARG BASE=ubuntu:22.04
FROM ${BASE}

ENV LANG=C.UTF-8 VENV=/opt/hitless
ENV PATH=${VENV}/bin:${PATH}
WORKDIR /hitless

# The system comes first, so that a change to the project does not install it anew.
ARG HITLESS_P4_CHANNEL
ARG HITLESS_REQUIRE_BMV2
COPY vagrant/provision.sh vagrant/packages.txt vagrant/
RUN vagrant/provision.sh system python p4 && apt-get clean

# The step doctor is left out, because a build may not make namespaces.
COPY . .
RUN PIP_NO_CACHE_DIR=1 vagrant/provision.sh hitless

CMD ["bash"]
