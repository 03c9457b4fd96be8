#!/bin/sh
# usage: venv.sh PYTHON FOLDER os-ken|os-ken-3|tools
# `os-ken` makes a fresh environment with what a plain `pip install` gives, and `os-ken-3` holds
# os-ken to 3.1. `tools` adds the development tools to one, and real Ryu where it builds.
set -eu
python=$1 folder=$2 kind=$3
export PIP_DISABLE_PIP_VERSION_CHECK=1

python_from() {
    "$python" -c "import sys; sys.exit(sys.version_info < (3, $1))"
}

# Ryu builds only with an old setuptools, which gets an environment of its own.
install_ryu() (
    build=$(mktemp -d)
    trap 'rm -rf "$build"' EXIT
    "$python" -m venv "$build" &&
        "$build/bin/pip" install -q 'setuptools<58' wheel pbr &&
        "$build/bin/pip" wheel -q --no-build-isolation --no-deps -w "$build" ryu==4.34 &&
        "$folder/bin/pip" install -q "$build"/ryu-*.whl
)

"$python" -c 'import ensurepip' 2>/dev/null || sh "$(dirname "$0")/system-packages.sh" venv
if ! python_from 10; then
    echo "ringdiag needs Python 3.10 or later: name one with make PYTHON=..." >&2
    exit 1
fi
[ "$kind" = tools ] || "$python" -m venv --clear "$folder"

project=.
set --
[ "$kind" != os-ken-3 ] || set -- 'os-ken==3.1.*'
if [ "$kind" = tools ]; then
    project='.[dev]'
    if python_from 12; then
        echo "Skipped Ryu, which builds only up to Python 3.11: ryu-manager will run os-ken." >&2
    elif ! install_ryu; then
        echo "Ryu 4.34 could not be installed: see pip's message above." >&2
        exit 1
    fi
fi
# Last, so that ringdiag's ryu-manager replaces Ryu's, which cannot start on today's eventlet.
"$folder/bin/pip" install -q -e "$project" "$@"
# Root's egg-info would stop the checkout's owner from running `pip install .` afterwards.
[ "$(id -u)" != 0 ] || chown -R "$(ls -nd . | awk '{print $3 ":" $4}')" ringdiag.egg-info
