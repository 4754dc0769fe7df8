#!/bin/sh
# Usage: promtool.sh TARGET
# Puts promtool, which checks the alert rules, at TARGET. Debian 12 has it only inside the package prometheus, and
# installing that would start a server, so the package is unpacked instead. This needs no root.
set -eu

if found=$(command -v promtool) && [ "$found" != "$1" ]; then
    exec ln -sf "$found" "$1"
fi
if ! command -v apt-get >/dev/null; then
    echo "Missing: promtool, which comes with Prometheus. Put it on the PATH." >&2
    exit 1
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/lists/partial" "$work/cache"
own="-o Dir::State::Lists=$work/lists -o Dir::Cache=$work/cache -o APT::Sandbox::User=$(id -un)"
(
    cd "$work"
    # Another source that is out of reach does not matter; if Debian's is, the download says so.
    apt-get -qq $own update >/dev/null 2>&1 || true
    apt-get -qq $own download promtool 2>/dev/null || apt-get -qq $own download prometheus
    dpkg-deb --extract ./*.deb package
)
mv "$work/package/usr/bin/promtool" "$1"
