#!/usr/bin/env bash
# Installs the committed durtop outside the checkout, from git, from its packages and with pip, and runs the README's query.
# With --check, it only type-checks the packages, which is enough to show that no file is missing from them.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$root/target}

answers() {
    "$1" query - --score temp_max --back 1y --complete --format claims < "$root/examples/seattle-weather.csv" |
        grep '^2014-08-11: temp_max 35.6, the highest'
}

rm -f "$CARGO_TARGET_DIR"/package/*.crate
(cd "$root" && cargo package --quiet --workspace --exclude durtop-bench --exclude durtop-oracle --exclude durtop-python --no-verify --allow-dirty)
cd "$work"
for archive in "$CARGO_TARGET_DIR"/package/*.crate; do tar -xmzf "$archive"; done
main=$(echo durtop-[0-9]*)
{
    printf '[workspace]\nresolver = "3"\nmembers = ["%s"]\n[patch.crates-io]\n' "$main"
    for crate in durtop-[a-z]*; do echo "${crate%-*} = { path = \"$crate\" }"; done
} > Cargo.toml
cp "$root/Cargo.lock" .
if [ "${1:-}" = --check ]; then
    # As in the workspace, whose builds of the dependencies then serve here too.
    cargo check --quiet --offline --config 'profile.dev.package."*".debug=false' --config 'profile.dev.debug="line-tables-only"'
    exit
fi
cargo install --quiet --locked --offline --path "$main" --root from-packages
answers from-packages/bin/durtop
cargo install --quiet --locked --git "file://$root" durtop --root from-git
answers from-git/bin/durtop

python3 -m venv venv
venv/bin/pip install --quiet "git+file://$root#subdirectory="{clients/python,crates/durtop-python}
answers venv/bin/durtop
venv/bin/python -c "import durtop; assert durtop.query('$root/examples/seattle-weather.csv', score='wind', back='1y')"
