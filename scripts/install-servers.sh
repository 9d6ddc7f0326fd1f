#!/usr/bin/env bash
# Installs, from conda-forge, the servers that judge compatibility. Redis 7.0 is the system's own redis-server.
set -euo pipefail
root=${EBBDB_SERVERS_DIR:-$HOME/.cache/ebbdb/servers}

install() {
  [[ -x $root/$1/bin/redis-server ]] && return
  command -v micromamba >/dev/null || { echo "Install micromamba first: https://mamba.readthedocs.io" >&2; exit 2; }
  micromamba create --quiet --yes --prefix "$root/$1" --channel conda-forge "$2"
}

install redis-6.2 redis-server=6.2
install redis-7.4 redis-server=7.4
install redis-8.8 redis-server=8.8.0
install valkey-9.1 valkey-server=9.1.0
