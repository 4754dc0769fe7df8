#!/bin/sh
# Usage: prerequisites.sh run|test
# Installs the Debian packages that are missing for that purpose, or says what is missing where it cannot.
set -eu

purpose=$1
python=${PYTHON:-python3}
missing=

# need PACKAGE COMMAND...: the package is missing if the command fails.
need() {
    package=$1
    shift
    "$@" >/dev/null 2>&1 || missing="$missing $package"
}
has() { command -v "$1"; }
has_java_17() { [ "$(java --version | sed -n '1s/^[^ ]* \([0-9]*\).*/\1/p')" -ge 17 ]; }
# The tests always start some servers of their own.
private() { [ "$purpose" = test ] || [ -z "$1" ]; }

need make has make
need python3-venv "$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))'
need ca-certificates test -d /etc/ssl/certs
need curl has curl
if private "${FIREDAMP_KAFKA_BOOTSTRAP:-}"; then
    need default-jre-headless has_java_17
    need maven has mvn
fi
if private "${FIREDAMP_DATABASE_URL:-}"; then
    need mmdebstrap has mmdebstrap
    need debian-archive-keyring sh -c 'ls /usr/share/keyrings/debian-archive-trixie-*'
    need tzdata test -e /usr/share/zoneinfo/UTC
fi
if [ "$purpose" = test ]; then
    need git has git
    need nodejs has node
    need npm has npm
    need kcat has kcat
    need pgbouncer sh -c 'command -v pgbouncer || test -x /usr/sbin/pgbouncer'
    need chromium has chromium
    need libreoffice-calc sh -c 'test -e "$(dirname "$(readlink -f "$(command -v soffice)")")/scalc"'
    need poppler-utils has pdftoppm
fi
[ -n "$missing" ] || exit 0

if ! has apt-get >/dev/null; then
    echo "Missing, by their Debian names:$missing (Python must be 3.11 or later, Java 17 or later)." >&2
    echo "Install them, or run Firedamp with Docker Compose: see deploy/compose.yaml and docs/deployment.md." >&2
    exit 1
fi

apt="apt-get -o DPkg::Lock::Timeout=300"
install="$apt update && DEBIAN_FRONTEND=noninteractive $apt install -y --no-install-recommends$missing"
echo "Missing:$missing" >&2
if [ "$(id -u)" = 0 ]; then
    sh -c "$install"
elif has sudo >/dev/null && { sudo -n true 2>/dev/null || { [ -t 0 ] && sudo -v; }; }; then
    sudo sh -c "$install"
else
    echo "Run this as root, then try again:" >&2
    echo "  apt-get update && apt-get install --no-install-recommends$missing" >&2
    exit 1
fi

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "Firedamp needs Python 3.11 or later. Name one: make $purpose PYTHON=python3.11" >&2
    exit 1
fi
