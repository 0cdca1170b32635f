# shellcheck shell=bash
# Installs the programs that the checks and tests need, and puts them on the PATH.
# Debian's packages go into the system; the rest go into a cache folder.

tools="${XDG_CACHE_HOME:-$HOME/.cache}/faultline-tools"
export PATH="$tools/python/bin:$PATH:/usr/sbin:$tools/conda/bin"

# PROGRAM:PACKAGE
debian=(g++:g++ ccache:ccache python3:python3 openssl:openssl curl:curl nats-server:nats-server iverilog:iverilog
  chromium:chromium node:nodejs npm:npm systemd-analyze:systemd ngspice:ngspice)
conda=(buf:buf grpcurl:grpcurl docker-compose:docker-compose kustomize:kustomize)
pypi=(ruff mypy grpcio grpcio-tools kubernetes-validate klayout)

missing() {
  for pair in "$@"; do
    command -v "${pair%%:*}" >/dev/null || echo "${pair#*:}"
  done
}

mapfile -t packages < <(missing "${debian[@]}")
if ((${#packages[@]})); then
  as_root=()
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
fi

mapfile -t packages < <(missing "${conda[@]}")
if ((${#packages[@]})); then
  if ! command -v micromamba >/dev/null; then
    echo "Install ${packages[*]}, or micromamba to fetch them from conda-forge." >&2
    exit 1
  fi
  micromamba create -y -q -p "$tools/conda" -c conda-forge "${conda[@]#*:}"
fi

[[ -x $tools/python/bin/pip ]] || python3 -m venv "$tools/python"
pip install -q "${pypi[@]}"
