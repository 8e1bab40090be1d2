#!/usr/bin/env bash
# Installs Debian packages, as root, without starting their services or enabling them for the next boot.
set -euo pipefail

# A package asks this program before it starts a service, and 101 forbids it. Containers have one already.
policy=/usr/sbin/policy-rc.d
if [ ! -e $policy ]; then
  trap 'rm -f $policy' EXIT
  printf '#!/bin/sh\nexit 101\n' >$policy
  chmod +x $policy
fi

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null

if [ -d /run/systemd/system ]; then
  # A service is named after its package, but for nginx-light's. Most packages have none.
  for package in "$@"; do systemctl disable "${package%-light}" 2>/dev/null || true; done
fi
